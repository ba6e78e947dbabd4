//! Who and what the client knows, and what the profile allows.

use crate::action::Action;

#[derive(Debug, Clone, Default)]
pub struct Directory {}

impl Directory {
    pub fn objection(&self, _: &Action) -> Option<String> {
        None
    }
}
