//! Remote change of selected group (TS 24.379 10.1.4, TS 24.281 9.2.4) and the remotely initiated group call
//! (TS 24.379 10.1.5). Each is two MESSAGEs: a request, and later a report of its outcome.

mod requester;
mod target;

pub use requester::Requester;
pub use target::Target;

use super::account::Scope;
use crate::{base::GroupId, config::SelectionUri, wire::documents::Info};

/// What one user wants of another.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Errand {
    Select,
    /// With `notify`, the remote user may be told.
    Call {
        notify: bool,
    },
}

impl Errand {
    /// An info body that names the group where this kind of message has it.
    fn about(self, scope: &Scope, group: &GroupId) -> Info {
        let place = if self == Self::Select { scope.config.compat.selection_uri } else { SelectionUri::Params };
        let uri = |unless| (place != unless).then(|| group.clone().into());
        Info { request_uri: uri(SelectionUri::AnyExt), ext_request_uri: uri(SelectionUri::Params), ..Info::default() }
    }
}
