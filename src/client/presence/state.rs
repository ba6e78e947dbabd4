//! What we know of one user's groups or aliases.

use std::collections::{BTreeMap, BTreeSet};

use super::topic::{Status, Tie, Ties, Topic};
use crate::{
    base::{ClientId, Uri, UserId},
    client::account::Scope,
    wire::documents::Presence,
};

pub struct State {
    pub topic: Topic,
    pub user: UserId,
    /// For ourselves only this client; for another user all of theirs.
    clients: BTreeMap<Option<ClientId>, Ties>,
    /// The strongest tie of any of those clients.
    ties: Ties,
}

impl State {
    pub fn new(topic: Topic, user: UserId) -> Self {
        Self { topic, user, clients: BTreeMap::new(), ties: Ties::new() }
    }

    pub fn is_own(&self, scope: &Scope) -> bool {
        self.user == scope.account().id
    }

    pub fn ties(&self) -> &Ties {
        &self.ties
    }

    pub fn status(&self, item: &Uri) -> Option<Status> {
        self.ties.get(item).map(|tie| tie.status)
    }

    /// The client to publish a change of `item` for: ours, or the one that has the item, or the first.
    pub fn client_for(&self, scope: &Scope, item: Option<&Uri>) -> Option<ClientId> {
        if self.is_own(scope) {
            return Some(scope.client_id.clone());
        }
        let holder = self.clients.iter().find(|(_, ties)| item.is_some_and(|item| ties.contains_key(item)));
        holder.and_then(|(client, _)| client.clone()).or_else(|| self.clients.keys().flatten().next().cloned())
    }

    /// What a client is interested in, which is what its next PUBLISH must repeat.
    pub fn interest(&self, client: &ClientId) -> BTreeSet<Uri> {
        let ties = self.clients.get(&Some(client.clone())).into_iter().flatten();
        ties.filter(|(_, tie)| tie.status >= Status::Joining).map(|(item, _)| item.clone()).collect()
    }

    /// Takes the full state of a NOTIFY.
    pub fn report(&mut self, scope: &mut Scope, presence: &Presence) {
        let mut clients = BTreeMap::<_, Ties>::new();
        for tuple in &presence.tuples {
            let client = match &tuple.client {
                client if !self.is_own(scope) => client.clone(),
                // Another device of ours. Some servers put the user's ID in place of the client's.
                Some(client) if *client != scope.client_id && client.as_str() != self.user.as_str() => continue,
                _ => Some(scope.client_id.clone()),
            };
            clients.entry(client).or_default().extend(self.topic.ties(tuple));
        }
        self.replace(scope, clients);
    }

    /// Takes it that our client has just these items, where no subscription can say.
    pub fn assume(&mut self, scope: &mut Scope, items: impl IntoIterator<Item = Uri>) {
        let ties = items.into_iter().map(|item| (item, Tie { status: Status::Joined, expires: None })).collect();
        self.replace(scope, BTreeMap::from([(Some(scope.client_id.clone()), ties)]));
    }

    fn replace(&mut self, scope: &mut Scope, clients: BTreeMap<Option<ClientId>, Ties>) {
        let mut ties = Ties::new();
        for (item, tie) in clients.values().flatten() {
            ties.entry(item.clone()).and_modify(|known| *known = (*known).max(*tie)).or_insert(*tie);
        }
        let before = std::mem::replace(&mut self.ties, ties);
        self.clients = clients;
        for item in before.keys().filter(|item| !self.ties.contains_key(item)) {
            self.topic.announce(scope, &self.user, item, None);
        }
        for (item, tie) in &self.ties {
            if before.get(item).map(|old| old.status) != Some(tie.status) {
                self.topic.announce(scope, &self.user, item, Some(tie.status));
            }
        }
    }
}
