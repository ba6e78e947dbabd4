//! Our own requests within a call: session refreshes (RFC 4028), and changes of urgency (TS 24.379 6.2.8).

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use super::established::Session;
use crate::{
    action::Urgency,
    client::{
        account::Scope,
        emergency,
        outcome::{Answer, Fault, Ticket, success},
    },
    sip::{self, TransactionId},
    wire::{
        documents::Info,
        sdp::Description,
        sip::{Message, Method},
    },
};

/// They go one at a time (RFC 3261 14.1).
#[derive(Default)]
pub struct Reinvites {
    queue: VecDeque<Wish>,
    /// For the head of the queue.
    sent: Option<TransactionId>,
    not_before: Option<Instant>,
}

#[derive(Clone, Copy)]
enum Wish {
    Refresh(Method),
    Urgency { urgency: Urgency, raise: bool, ticket: Ticket },
}

impl Reinvites {
    pub fn is_offering(&self) -> bool {
        self.sent.is_some() && !matches!(self.queue.front(), Some(Wish::Refresh(Method::Update)))
    }

    pub fn refresh(&mut self, method: Method) {
        // Any other request refreshes the session too.
        if self.queue.is_empty() {
            self.queue.push_back(Wish::Refresh(method));
        }
    }

    pub fn change_urgency(&mut self, urgency: Urgency, raise: bool, ticket: Ticket) {
        self.queue.push_back(Wish::Urgency { urgency, raise, ticket });
    }

    pub fn end(self, scope: &mut Scope) {
        for wish in self.queue {
            if let Wish::Urgency { ticket, .. } = wish {
                scope.finish(ticket, Err(Fault::failed("The call ended first")));
            }
        }
    }

    /// An error is the reason why the call is lost.
    pub fn advance(&mut self, scope: &mut Scope, session: &mut Session) -> Result<(), String> {
        if let Some(answer) = self.sent.and_then(|transaction| scope.sip.answer(transaction)) {
            self.sent = None;
            self.answered(scope, session, answer)?;
        }
        let now = scope.now.instant;
        self.not_before.take_if(|at| *at <= now);
        let may_send = self.sent.is_none() && self.not_before.is_none() && scope.sip.connected;
        if let Some(wish) = self.queue.front().filter(|_| may_send) {
            self.sent = Some(send(scope, session, *wish));
        }
        Ok(())
    }

    fn answered(&mut self, scope: &mut Scope, session: &mut Session, answer: Answer) -> Result<(), String> {
        let response = match answer {
            // It goes again over the next connection.
            Err(sip::Failure::Transport) => {
                self.not_before = Some(scope.now.instant + Duration::from_secs(1));
                return Ok(());
            }
            Err(failure) => return Err(failure.to_string()),
            Ok(response) if matches!(response.status(), 408 | 481) => return Err(Fault::from(&response).message),
            Ok(response) => response,
        };
        if response.status() == 491 {
            // RFC 3261 14.1: whoever made the Call-ID waits longer.
            let least = if session.call.caller.is_none() { 2100 } else { 0 };
            self.not_before = Some(scope.now.instant + Duration::from_millis(least + scope.rng.below(190) * 10));
            return Ok(());
        }
        if session.timer.on_response(scope.now, &response) {
            return Ok(());
        }
        let parts = scope.open_response(&response);
        if response.is_success() {
            session.dialog.on_response(&response);
            if let Ok(Some(answer)) = Description::find(&parts) {
                session.accept(scope, &answer).map_err(|refusal| refusal.why)?;
            }
        }
        let Some(Wish::Urgency { urgency, raise, ticket }) = self.queue.pop_front() else { return Ok(()) };
        if response.is_success() {
            let mut granted = Info { calling_user: Some(scope.account().id.clone()), ..Info::default() };
            emergency::indicate(&mut granted, urgency, raise);
            session.call.follow(scope, &granted);
        }
        // A refusal can give the state as it stands.
        session.follow(scope, &parts);
        let outcome = match response.is_success() {
            true => success(emergency::sentence(scope, &session.call.party, session.call.urgency)),
            false => Err(Fault::from(&response).during("The call stays as it is")),
        };
        scope.finish(ticket, outcome);
        Ok(())
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.not_before
    }
}

fn send(scope: &mut Scope, session: &mut Session, wish: Wish) -> TransactionId {
    if let Wish::Refresh(Method::Update) = wish {
        return scope.send(session.timer.offer(session.dialog.request(Method::Update)), Vec::new(), Ticket::Background);
    }
    let mut info = session.call.info(scope);
    let (priority, ticket) = match wish {
        Wish::Urgency { urgency, raise, ticket } => {
            emergency::indicate(&mut info, urgency, raise);
            (Some(if raise { urgency } else { Urgency::Normal }), ticket)
        }
        Wish::Refresh(_) => (Some(session.call.urgency).filter(|it| *it != Urgency::Normal), Ticket::Background),
    };
    let request = (session.timer.offer(session.dialog.request(Method::Invite)))
        .with("Allow", sip::ALLOW)
        .with_each("Resource-Priority", priority.map(|urgency| emergency::resource_priority(scope, urgency)));
    let parts = vec![session.plane.offer(false).to_part(), scope.part(&info)];
    scope.send(request, parts, ticket)
}
