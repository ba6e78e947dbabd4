//! What the user is told of an action while it is pending.

use super::directory::Directory;
use crate::action::{Change, FloorVerb, Name, Regrouped, Urgency, Verb};

pub fn pending(verb: &Verb, directory: &Directory) -> String {
    let user = |name: &Name| directory.users.find(name).map_or(name.0.clone(), |id| directory.users.name(&id));
    let group = |name: &Name| directory.groups.find(name).map_or(name.0.clone(), |id| directory.groups.name(&id));
    let whose = |name: &Option<Name>| {
        name.as_ref().map_or("your affiliations".into(), |it| format!("the affiliations of {}", user(it)))
    };
    match verb {
        Verb::Register => "Registering".into(),
        Verb::Unregister | Verb::Quit => "Logging off".into(),
        Verb::Subscribe { user, .. } => format!("Asking for {}", whose(user)),
        Verb::Unsubscribe { user } => format!("Ending the subscription to {}", whose(user)),
        Verb::Affiliation { change, group: name, user: other, ask } => {
            let (doing, to_do, link) = match change {
                Change::Add => ("Affiliating", "affiliate", "to"),
                Change::Remove => ("De-affiliating", "de-affiliate", "from"),
            };
            match (other, ask) {
                (Some(other), true) => format!("Asking {} to {to_do} {link} {}", user(other), group(name)),
                (Some(other), false) => format!("{doing} {} {link} {}", user(other), group(name)),
                (None, _) => format!("{doing} {link} {}", group(name)),
            }
        }
        Verb::Select(name) => format!("Selecting {}", group(name)),
        Verb::RemoteSelect { user: other, group: name } => format!("Asking {} to select {}", user(other), group(name)),
        Verb::RemoteCall { user: other, group: name, .. } => format!("Asking {} to call {}", user(other), group(name)),
        Verb::GroupCreate { group: name, .. } => format!("Creating the group {}", name.0),
        Verb::GroupDelete(name) => format!("Deleting the group {}", group(name)),
        Verb::RegroupCreate { members, .. } => {
            let names: Vec<_> = match members {
                Regrouped::Groups(names) => names.iter().map(group).collect(),
                Regrouped::Users(names) => names.iter().map(user).collect(),
            };
            format!("Regrouping {}", names.join(" + "))
        }
        Verb::RegroupRemove(name) => format!("Removing the regroup {}", group(name)),
        Verb::GroupCall { group: name, urgency, .. } => match directory.group_to_call(name.as_ref(), *urgency) {
            Ok(id) => format!("Calling {}", directory.groups.name(&id)),
            Err(_) => "Calling".into(),
        },
        Verb::PrivateCall { user: other, .. } => format!("Calling {}", user(other)),
        Verb::Rejoin => "Rejoining the call".into(),
        Verb::Hangup => "Hanging up".into(),
        Verb::Upgrade(Urgency::ImminentPeril) => "Declaring imminent peril".into(),
        Verb::Upgrade(_) => "Declaring an emergency".into(),
        Verb::Downgrade(Urgency::ImminentPeril) => "Cancelling the imminent peril".into(),
        Verb::Downgrade(_) => "Cancelling the emergency".into(),
        Verb::Floor(FloorVerb::Request) => "Asking for the floor".into(),
        Verb::Floor(FloorVerb::Release) => "Releasing the floor".into(),
        Verb::Floor(FloorVerb::Position) => "Asking for the queue position".into(),
        Verb::Alert(_) => "Raising an emergency alert".into(),
        Verb::AlertCancel { .. } => "Cancelling the alert".into(),
        other => other.to_string(),
    }
}
