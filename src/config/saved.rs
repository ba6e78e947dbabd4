//! What the client remembers between runs.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::base::{ClientId, GroupId, Service};

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Saved {
    pub client_id: Option<ClientId>,
    pub selected: BTreeMap<Service, GroupId>,
    /// The highest AKA sequence number that the USIM has accepted.
    pub sqn: u64,
    /// Where the groups that we created are stored: a DELETE must go to the URL of the PUT.
    pub created_groups: BTreeMap<GroupId, String>,
}
