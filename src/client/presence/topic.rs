//! Affiliations (TS 24.379 9.2.1) and functional aliases (9A.2.1) are one procedure. This is where they differ.

use std::collections::BTreeMap;

use chrono::{DateTime, Utc};

use crate::{
    base::{ClientId, Uri, UserId},
    client::account::Scope,
    event::{self, Kind},
    wire::documents::{AffiliationStatus, AliasStatus, Presence, RequestType, Tuple},
};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Topic {
    Groups,
    Aliases,
}

/// How a client stands to a group or an alias, from the weakest tie to the strongest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Status {
    /// Another user holds the alias.
    Contested,
    Leaving,
    Joining,
    Joined,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Tie {
    pub status: Status,
    pub expires: Option<DateTime<Utc>>,
}

pub type Ties = BTreeMap<Uri, Tie>;

impl Topic {
    pub fn request_type(self) -> Option<RequestType> {
        (self == Self::Aliases).then_some(RequestType::FunctionalAliasStatus)
    }

    pub fn publication(
        self,
        user: UserId,
        client: ClientId,
        items: impl Iterator<Item = Uri>,
        p_id: String,
    ) -> Presence {
        match self {
            Self::Groups => Presence::of_groups(user, client, items.map(Into::into), p_id),
            Self::Aliases => Presence::of_aliases(user, client, items.map(Into::into), p_id),
        }
    }

    pub fn p_id(self, presence: &Presence) -> Option<&str> {
        match self {
            Self::Groups => presence.p_id.as_deref(),
            Self::Aliases => presence.p_id_fa.as_deref(),
        }
    }

    pub fn ties(self, tuple: &Tuple) -> Ties {
        match self {
            Self::Groups => (tuple.affiliations.iter())
                .map(|binding| {
                    let status = match binding.status {
                        Some(AffiliationStatus::Affiliating) => Status::Joining,
                        Some(AffiliationStatus::Deaffiliating) => Status::Leaving,
                        Some(AffiliationStatus::Affiliated) | None => Status::Joined,
                    };
                    (binding.id.clone().into(), Tie { status, expires: binding.expires })
                })
                .collect(),
            Self::Aliases => (tuple.aliases.iter())
                .map(|binding| {
                    let status = match binding.status {
                        Some(AliasStatus::Activating) => Status::Joining,
                        Some(AliasStatus::Deactivating) => Status::Leaving,
                        Some(AliasStatus::TakeOverPossible) => Status::Contested,
                        Some(AliasStatus::Activated) | None => Status::Joined,
                    };
                    (binding.id.clone().into(), Tie { status, expires: binding.expires })
                })
                .collect(),
        }
    }

    /// Where a user stands with a group or an alias, in words.
    pub fn sentence(self, scope: &Scope, user: &UserId, item: &Uri, status: Option<Status>) -> String {
        let directory = scope.directory();
        if self == Self::Aliases {
            let state = match status {
                Some(Status::Joined) => "active",
                Some(Status::Joining) => "being activated",
                Some(Status::Leaving) => "being deactivated",
                Some(Status::Contested) => "held by another user",
                None => "not active",
            };
            return format!("The alias {} is {state}", directory.aliases.name(&item.clone().into()));
        }
        let state = match affiliation_status(status) {
            event::AffiliationStatus::Affiliated => "affiliated to",
            event::AffiliationStatus::Affiliating => "affiliating to",
            event::AffiliationStatus::Deaffiliating => "de-affiliating from",
            event::AffiliationStatus::None => "not affiliated to",
        };
        let who = if *user == scope.account().id { "You are".into() } else { directory.users.name(user) + " is" };
        format!("{who} {state} {}", directory.groups.name(&item.clone().into()))
    }

    pub fn announce(self, scope: &mut Scope, user: &UserId, item: &Uri, status: Option<Status>) {
        let kind = match self {
            Self::Groups => {
                Kind::Affiliation { user: user.clone(), group: item.clone().into(), status: affiliation_status(status) }
            }
            Self::Aliases => Kind::Alias { alias: item.clone().into(), status: alias_status(status) },
        };
        let message = self.sentence(scope, user, item, status);
        scope.tell(kind, message);
    }
}

pub fn affiliation_status(status: Option<Status>) -> event::AffiliationStatus {
    match status {
        Some(Status::Joined) => event::AffiliationStatus::Affiliated,
        Some(Status::Joining) => event::AffiliationStatus::Affiliating,
        Some(Status::Leaving) => event::AffiliationStatus::Deaffiliating,
        Some(Status::Contested) | None => event::AffiliationStatus::None,
    }
}

pub fn alias_status(status: Option<Status>) -> event::AliasStatus {
    match status {
        Some(Status::Joined) => event::AliasStatus::Activated,
        Some(Status::Joining) => event::AliasStatus::Activating,
        Some(Status::Leaving) => event::AliasStatus::Deactivating,
        Some(Status::Contested) => event::AliasStatus::TakeOverPossible,
        None => event::AliasStatus::None,
    }
}
