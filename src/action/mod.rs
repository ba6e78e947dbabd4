//! What a user can ask for. Keys, forms, the prompt, scripts and the control socket all make an [`Action`].

mod verb;

use serde::Serialize;

pub(crate) use verb::*;

/// One thing for the client to do, read from a line of the action language.
#[derive(Debug, Clone, PartialEq)]
pub struct Action {
    pub(crate) verb: Verb,
    /// Skips the local permission check, so that a tester can see the server refuse.
    pub(crate) force: bool,
}

impl From<Verb> for Action {
    fn from(verb: Verb) -> Self {
        Self { verb, force: false }
    }
}

/// Ties an action to its result and to the traffic that it caused.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct ActionId(pub(crate) u64);
