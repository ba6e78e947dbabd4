//! The subscription to one user's state (TS 24.379 9.2.1.3).

use std::time::Instant;

use super::{state::State, topic::Topic};
use crate::{
    base::earliest,
    client::{
        account::Scope,
        outcome::{Fault, Outcome, Success, Ticket, success},
        signalling::Incoming,
        watcher::Watcher,
    },
    event::Level,
    wire::{
        documents::{Filter, Info},
        sip::{FOREVER, Message, Method},
    },
};

#[derive(Default)]
pub struct Follower {
    /// Present while the user wants to follow this state.
    wish: Option<Wish>,
    /// Subscriptions that are being ended, with who waits for that and until when.
    ending: Vec<(Watcher, Ticket, Instant)>,
    /// Who waits for the first NOTIFY, and until when.
    waiting: Vec<(Ticket, Instant)>,
}

#[derive(Default)]
struct Wish {
    watcher: Watcher,
    /// A single fetch.
    once: bool,
    /// The present subscription has told us the state.
    notified: bool,
    /// One has, so a refusal may only mean that the server has lost us: we ask again under the next authorisation.
    has_held: bool,
}

impl Follower {
    /// Whether there is a subscription, or one is about to be made.
    pub fn is_following(&self) -> bool {
        self.wish.as_ref().is_some_and(|wish| !wish.once && !wish.watcher.is_over())
    }

    /// Whether a change that is made now will be notified.
    pub fn is_listening(&self) -> bool {
        self.wish.as_ref().is_some_and(|wish| !wish.once && wish.watcher.is_live())
    }

    /// Whether the state that we hold is the server's.
    pub fn is_current(&self) -> bool {
        self.wish.as_ref().is_some_and(|wish| wish.notified)
    }

    pub fn is_idle(&self) -> bool {
        self.wish.is_none() && self.ending.is_empty() && self.waiting.is_empty()
    }

    pub fn is_live(&self) -> bool {
        self.wish.as_ref().is_some_and(|wish| wish.watcher.is_live()) || !self.ending.is_empty()
    }

    pub fn follow(&mut self, scope: &mut Scope, once: bool, ticket: Ticket) {
        if self.wish.as_ref().is_none_or(|wish| wish.watcher.is_over() || (wish.once && (wish.notified || !once))) {
            // A fetch does not call off a subscription that is only waiting to be made again.
            let standing = self.wish.take().filter(|wish| !wish.once);
            let has_held = standing.as_ref().is_some_and(|wish| wish.has_held);
            self.wish = Some(Wish { once: once && standing.is_none(), has_held, ..Wish::default() });
        }
        self.waiting.push((ticket, scope.now.instant + scope.config.timeouts.outcome));
        scope.stir();
    }

    pub fn stop(&mut self, scope: &mut Scope, ticket: Ticket) {
        self.tell_waiting(scope, &Err(Fault::failed("The subscription was ended before its first notification")));
        match self.wish.take() {
            Some(Wish { mut watcher, .. }) if watcher.is_live() => {
                watcher.unsubscribe(ticket);
                self.ending.push((watcher, ticket, scope.now.instant + scope.config.timeouts.outcome));
                scope.stir();
            }
            _ => scope.finish(ticket, success("There is no such subscription now")),
        }
    }

    /// Ends the subscription for a log-off, keeping the wish for when we are back.
    pub fn pause(&mut self) {
        self.wish.iter_mut().for_each(|wish| wish.watcher.unsubscribe(Ticket::Background));
    }

    fn tell_waiting(&mut self, scope: &mut Scope, outcome: &Outcome) {
        scope.finish_all(self.waiting.drain(..).map(|(ticket, _)| ticket), outcome);
    }

    pub fn matches(&self, incoming: &Incoming) -> bool {
        self.wish.as_ref().is_some_and(|wish| wish.watcher.matches(incoming))
            || self.ending.iter().any(|(watcher, ..)| watcher.matches(incoming))
    }

    /// Answers a NOTIFY that matches. True if its body is the state to hold from now on.
    pub fn notify(&mut self, scope: &mut Scope, incoming: &Incoming, has_state: bool) -> bool {
        if let Some((watcher, ..)) = self.ending.iter_mut().find(|(watcher, ..)| watcher.matches(incoming)) {
            watcher.notify(scope, incoming);
            return false;
        }
        let Some(wish) = &mut self.wish else { return false };
        // With no body, an active subscription has nothing to list, and a pending one has nothing to say yet.
        let active = incoming.request.token("Subscription-State").is_none_or(|state| state == "active");
        let counts = wish.watcher.notify(scope, incoming) && (has_state || (active && !wish.notified));
        wish.notified |= counts;
        wish.has_held |= counts;
        counts && has_state
    }

    pub fn advance(&mut self, scope: &mut Scope, state: &State, may_start: bool) {
        let (lease, now) = (scope.account().standing, scope.now);
        let whose = |scope: &Scope| match state.is_own(scope) {
            true if state.topic == Topic::Aliases => "your functional aliases".to_owned(),
            true => "your affiliations".to_owned(),
            false => format!("the affiliations of {}", scope.directory().users.name(&state.user)),
        };
        self.ending.retain_mut(|(watcher, ticket, until)| {
            let over = watcher.advance(scope, lease).is_some() || *until <= now.instant;
            if over {
                let message = format!("No longer following {}", whose(scope));
                scope.finish(*ticket, success(message));
            }
            !over
        });
        if self.is_current() && !self.waiting.is_empty() {
            let outcome = Ok(summary(scope, state));
            self.tell_waiting(scope, &outcome);
        }
        for (ticket, _) in self.waiting.extract_if(.., |(_, until)| *until <= now.instant) {
            let message = format!("The server did not report {} in time", whose(scope));
            scope.finish(ticket, Err(Fault::timeout(message)));
        }
        let Some(wish) = &mut self.wish else { return };
        if let Some(end) = wish.watcher.advance(scope, lease) {
            let was_notified = std::mem::take(&mut wish.notified);
            let given_up = wish.watcher.is_over() || (!self.waiting.is_empty() && !was_notified);
            let Err(fault) = end.map_err(|fault| fault.during(format!("Cannot follow {}", whose(scope)))) else {
                self.wish.take_if(|wish| wish.once);
                let message = format!("The subscription ended with no report of {}", whose(scope));
                return self.tell_waiting(scope, &Err(Fault::failed(message)));
            };
            if given_up && self.waiting.is_empty() {
                scope.notice(Level::Warning, &fault.message);
            }
            // Our own state is worth following again after any passing failure.
            let keep = wish.has_held || (state.is_own(scope) && (!wish.watcher.is_over() || fault.is_passing()));
            self.wish.take_if(|wish| wish.once || (given_up && !keep));
            self.tell_waiting(scope, &Err(fault));
        } else if may_start && wish.watcher.is_due(lease, now) {
            let request = (scope.request(Method::Subscribe))
                .with("Contact", scope.contact())
                .with("Event", "presence")
                .with("Accept", "application/pidf+xml")
                .with("Expires", if wish.once { 0 } else { FOREVER });
            let request_type = state.topic.request_type();
            let info = Info { request_uri: Some(state.user.clone().into()), request_type, ..Info::default() };
            let filter = state.is_own(scope).then(|| scope.part(&Filter { client: scope.client_id.clone() }));
            let parts = [scope.part(&info)].into_iter().chain(filter).collect();
            let request = request.with_parts(scope.protect(parts));
            let ticket = self.waiting.first().map_or(Ticket::Background, |(ticket, _)| *ticket);
            wish.watcher.start(scope, request, lease, ticket);
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        let ending = self.ending.iter().flat_map(|(watcher, _, until)| [watcher.deadline(), Some(*until)]);
        let waiting = self.waiting.iter().map(|(_, until)| Some(*until));
        earliest(ending.chain(waiting).chain([self.wish.as_ref().and_then(|wish| wish.watcher.deadline())]))
    }
}

fn summary(scope: &Scope, state: &State) -> Success {
    const NAMED: usize = 5;
    let directory = scope.directory();
    let joined: Vec<_> = state.ties().iter().filter(|(_, tie)| tie.status == super::Status::Joined).collect();
    let mut names: Vec<_> =
        joined.iter().take(NAMED).map(|(id, _)| directory.groups.name(&(*id).clone().into())).collect();
    names.extend((joined.len() > NAMED).then(|| format!("and {} more", joined.len() - NAMED)));
    let who = if state.is_own(scope) { "You are".into() } else { directory.users.name(&state.user) + " is" };
    let groups = if names.is_empty() { "no group".to_owned() } else { names.join(", ") };
    let uris: Vec<_> = joined.iter().map(|(id, _)| id.as_str()).collect();
    Success::new(format!("{who} affiliated to {groups}")).with("groups", uris)
}
