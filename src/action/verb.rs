//! The actions, with their arguments.

use std::time::Duration;

pub use crate::base::Commencement;
use crate::base::{AnswerMode, Service};

/// A user, group or alias as someone wrote it: a URI, or a name that the client looks up.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Name(pub String);

impl Name {
    pub fn of(identity: impl ToString) -> Self {
        Self(identity.to_string())
    }
}

#[derive(Debug, Clone, PartialEq)]
pub enum Verb {
    Service(Service),
    Register,
    Unregister,
    AnswerMode(AnswerMode),
    /// With `once`, fetches the state and keeps no subscription.
    Subscribe {
        user: Option<Name>,
        once: bool,
    },
    Unsubscribe {
        user: Option<Name>,
    },
    /// With `ask`, the other user decides (negotiated mode).
    Affiliation {
        change: Change,
        group: Name,
        user: Option<Name>,
        ask: bool,
    },
    /// Answers the oldest affiliation command that waits for the operator.
    Accept,
    Reject,
    Select(Name),
    RemoteSelect {
        user: Name,
        group: Name,
    },
    RemoteCall {
        user: Name,
        group: Name,
        verify: bool,
        notify: bool,
    },
    GroupCreate {
        group: Name,
        members: Vec<Name>,
    },
    GroupDelete(Name),
    RegroupCreate {
        uri: Option<Name>,
        preconfigured: Name,
        members: Regrouped,
    },
    RegroupRemove(Name),
    GroupCall {
        group: Option<Name>,
        implicit_floor: bool,
        chat: bool,
        urgency: Urgency,
    },
    PrivateCall {
        user: Name,
        commencement: Commencement,
        floor: FloorUse,
        emergency: bool,
    },
    /// Goes back to the group call that we last left.
    Rejoin,
    Answer,
    Decline,
    Hangup,
    /// Raises the call to an emergency or to imminent peril.
    Upgrade(Urgency),
    /// Cancels that state: of the call, or else of a group that is in it, the selected one first.
    Downgrade(Urgency),
    Floor(FloorVerb),
    Alert(Option<Name>),
    /// Cancels our own alert, or that of another user.
    AlertCancel {
        user: Option<Name>,
    },
    /// Degrees north and east, sent with alerts.
    Location {
        latitude: f64,
        longitude: f64,
    },
    Alias {
        change: Change,
        alias: Name,
    },
    /// Chooses the active alias that calls and regroups carry, or none.
    AliasUse(Option<Name>),
    /// Acts on the transmission of `user`, or on the first that it applies to.
    Video {
        verb: VideoVerb,
        user: Option<Name>,
    },
    /// Percent, up to 200.
    Volume(u8),
    Mute(bool),
    AudioInput(String),
    AudioOutput(String),
    /// A fault for the lab in this process, in the lab's own words.
    Fault(String),
    Wait {
        event: String,
        fields: Vec<(String, String)>,
        timeout: Duration,
    },
    Sleep(Duration),
    Status,
    Quit,
}

/// Affiliate or de-affiliate; activate or deactivate.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Change {
    Add,
    Remove,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Regrouped {
    Groups(Vec<Name>),
    Users(Vec<Name>),
}

/// In rising order of precedence.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Urgency {
    #[default]
    Normal,
    ImminentPeril,
    Emergency,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum FloorUse {
    #[default]
    OnRequest,
    Implicit,
    /// No floor control: both sides speak freely.
    None,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum FloorVerb {
    Request,
    Release,
    Position,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum VideoVerb {
    Accept,
    End,
    Show,
}
