//! A call that we place, up to its final response (TS 24.379 10.1.1.2.1.1, 10.1.2.2.1.1, 11.1.1.2.1.1).

use std::time::Instant;

use super::{
    established::Established,
    keying::{self, Keying, NoGroupKey},
    particulars::Plan,
    plane::Plane,
};
use crate::{
    action::{FloorUse, FloorVerb, Urgency},
    base::{Datagram, GroupId},
    client::{
        account::Scope,
        directory::Directory,
        emergency, keys,
        outcome::{Fault, Success, Ticket},
        regroup,
        signalling::{Incoming, Refusal},
    },
    event::{CallState, Level, Party},
    media::Command,
    security::{Key, Purpose, srtp::Role},
    sip::{self, Dialog, SessionTimer, TransactionId},
    view::CallView,
    wire::{
        documents::{Document, Info, ResourceList},
        sdp::Description,
        sip::{Message, Method, Request, Response},
    },
};

const MOST_EARLY_DATAGRAMS: usize = 32;
const MOST_EARLY_REQUESTS: usize = 4;

pub struct Outgoing {
    pub plan: Plan,
    ticket: Ticket,
    since: Instant,
    until: Instant,
    /// A new PCK, and the job that seals it for the callee.
    sealing: Option<(Key, keys::Sealing)>,
    attempt: Option<Attempt>,
    ringing: bool,
    /// Floor actions and control messages that come before the 200 are taken after it (TS 24.380 6.2.4.2.2).
    early_actions: Vec<(FloorVerb, Ticket)>,
    early_datagrams: Vec<Datagram>,
    /// So are requests in the dialog that the 200 will form: a 481 would end it.
    early_requests: Vec<Incoming>,
}

struct Attempt {
    invite: Request,
    transaction: TransactionId,
    timer: SessionTimer,
    plane: Plane,
    /// From a provisional response.
    early_answer: Option<Description>,
}

/// What has become of a call that is being placed.
pub enum Progress {
    Waiting(Box<Outgoing>),
    Answered(Box<Established>),
    Failed,
}

impl Outgoing {
    pub fn new(scope: &mut Scope, plan: Plan, ticket: Ticket) -> Self {
        if !plan.hidden {
            let message = format!("Setting up the {}", plan.call.title(scope));
            plan.call.announce(scope, CallState::Calling, None, message);
        }
        if plan.floor == FloorUse::Implicit {
            scope.media(Command::KeyDown);
        }
        let sealing = match &plan.call.party {
            Party::Peer(peer) => {
                let pck = Key::generate(Purpose::Pck, &mut scope.rng);
                keys::seal(scope, &pck, peer.as_str()).map(|work| (pck, work))
            }
            Party::Group(_) => None,
        };
        scope.stir();
        let since = scope.now.instant;
        let (early_actions, early_datagrams) = (Vec::new(), Vec::new());
        let until = since + keying::PATIENCE;
        Self {
            plan,
            ticket,
            since,
            until,
            sealing,
            attempt: None,
            ringing: false,
            early_actions,
            early_datagrams,
            early_requests: Vec::new(),
        }
    }

    pub fn floor(&mut self, scope: &mut Scope, verb: FloorVerb, ticket: Ticket) {
        // The microphone follows the key now, and not only when the call is up.
        match verb {
            FloorVerb::Request => scope.media(Command::KeyDown),
            FloorVerb::Release => scope.media(Command::StopSending),
            FloorVerb::Position => {}
        }
        self.early_actions.push((verb, ticket));
    }

    /// Keeps a request that has overtaken the 200. False if it is not for this call.
    pub fn keep(&mut self, incoming: &Incoming) -> bool {
        let request = &incoming.request;
        let is_ours = |Attempt { invite, .. }: &Attempt| {
            invite.call_id() == request.call_id() && invite.tag("From") == request.tag("To")
        };
        let is_kept = self.attempt.as_ref().is_some_and(is_ours) && self.early_requests.len() < MOST_EARLY_REQUESTS;
        self.early_requests.extend(is_kept.then(|| incoming.clone()));
        is_kept
    }

    pub fn datagram(&mut self, datagram: Datagram) {
        let is_ours = self.attempt.as_ref().is_some_and(|attempt| attempt.plane.owns(&datagram));
        if is_ours && self.early_datagrams.len() < MOST_EARLY_DATAGRAMS {
            self.early_datagrams.push(datagram);
        }
    }

    pub fn provisional(&mut self, scope: &mut Scope, transaction: TransactionId, response: &Response) {
        let Some(attempt) = self.attempt.as_mut().filter(|attempt| attempt.transaction == transaction) else { return };
        let answer = Description::find(&response.parts().unwrap_or_default()).ok().flatten();
        attempt.early_answer = answer.or(attempt.early_answer.take());
        if response.status() == 180 && !std::mem::replace(&mut self.ringing, true) && !self.plan.hidden {
            let message = format!("It is ringing at {}", scope.directory().party_name(&self.plan.call.party));
            self.plan.call.announce(scope, CallState::Ringing, None, message);
        }
    }

    /// Gives up. The INVITE's transaction, if there is one, is still to end.
    pub fn cancel(self, scope: &mut Scope, fault: Fault, by: Ticket) -> Option<TransactionId> {
        let transaction = self.attempt.as_ref().map(|attempt| {
            let now = scope.now;
            scope.sip.attribute(attempt.invite.call_id(), by);
            scope.sip.endpoint.cancel(now, attempt.transaction);
            attempt.transaction
        });
        self.fail(scope, fault);
        transaction
    }

    fn fail(self, scope: &mut Scope, fault: Fault) -> Progress {
        match self.attempt {
            Some(attempt) => attempt.plane.close(scope),
            None => scope.media(Command::StopSending),
        }
        let now = scope.now;
        self.early_requests.iter().for_each(|incoming| scope.sip.respond(now, incoming, 481));
        let fault = fault.during(format!("No {}", self.plan.call.title(scope)));
        if !self.plan.hidden {
            self.plan.call.announce(scope, CallState::Ended, None, &fault.message);
        }
        for (verb, ticket) in self.early_actions {
            let outcome = match verb {
                FloorVerb::Release => Ok(Success::new("There is no floor to release")),
                _ => Err(Fault::failed("The call was not set up")),
            };
            scope.finish(ticket, outcome);
        }
        scope.finish(self.ticket, Err(fault));
        Progress::Failed
    }

    pub fn advance(mut self: Box<Self>, scope: &mut Scope) -> Progress {
        let Some(attempt) = &mut self.attempt else {
            return match self.invite_when_keyed(scope) {
                Ok(()) => Progress::Waiting(self),
                Err(fault) => self.fail(scope, fault),
            };
        };
        let now = scope.now;
        match scope.sip.answer(attempt.transaction) {
            None if self.until <= now.instant => {
                self.cancel(scope, Fault::timeout("nobody answered"), Ticket::Background);
                Progress::Failed
            }
            None => Progress::Waiting(self),
            Some(Err(failure)) => self.fail(scope, failure.into()),
            Some(Ok(response)) if attempt.timer.on_response(now, &response) => {
                attempt.invite = attempt.timer.offer(sip::follow_up(&attempt.invite));
                attempt.transaction = scope.sip.send(now, attempt.invite.clone(), self.ticket);
                Progress::Waiting(self)
            }
            Some(Ok(response)) if response.is_success() => self.answered(scope, &response),
            Some(Ok(response)) => {
                let (fault, call) = (Fault::from(&response), &self.plan.call);
                if let Some(group) = call.group().filter(|_| regroup::is_unknown(&fault)) {
                    regroup::forget(scope, group, call.associated.clone());
                }
                self.fail(scope, fault)
            }
        }
    }

    fn invite_when_keyed(&mut self, scope: &mut Scope) -> Result<(), Fault> {
        let patient = scope.now.instant < self.until;
        let (keying, pck_message) = match (&self.plan.call.party, &self.sealing) {
            (Party::Group(group), _) => match group_keying(scope, group, patient)? {
                Some(keying) => (keying, None),
                None => return Ok(()),
            },
            (Party::Peer(_), None) => (Keying::private(scope, None), None),
            (Party::Peer(_), Some((pck, work))) => match scope.result_of(work) {
                Some(Ok(message)) => (Keying::private(scope, Some((pck.clone(), Role::Caller))), Some(message)),
                Some(Err(error)) => return Err(Fault::failed(error.to_string())),
                None if patient => return Ok(()),
                None => return Err(Fault::timeout("its key was not ready in time")),
            },
        };
        let plane = Plane::open(scope, keying, self.plan.floor != FloorUse::None, pck_message);
        let mut plane = plane.map_err(|error| Fault::failed(format!("no media port can be opened ({error})")))?;
        let timer = SessionTimer::default();
        let invite = timer.offer(invite(scope, &self.plan, &plane.offer(asks_in_sdp(scope, &self.plan))));
        let now = scope.now;
        let transaction = scope.sip.send(now, invite.clone(), self.ticket);
        self.attempt = Some(Attempt { invite, transaction, timer, plane, early_answer: None });
        self.until = now.instant + scope.config.timeouts.ringing;
        Ok(())
    }

    fn answered(mut self: Box<Self>, scope: &mut Scope, response: &Response) -> Progress {
        let Some(Attempt { invite, timer, mut plane, early_answer, .. }) = self.attempt.take() else {
            return Progress::Waiting(self);
        };
        let mut dialog = Dialog::from_response(&invite, response);
        let parts = scope.open_response(response);
        let answer = Description::require(&parts).or_else(|error| early_answer.ok_or(error));
        let agreed = match answer.map_err(Into::into).and_then(|answer| plane.accept(scope, &answer)) {
            Ok(agreed) => agreed,
            Err(refusal) => {
                scope.send(dialog.request(Method::Bye), Vec::new(), self.ticket);
                plane.close(scope);
                return self.fail(scope, Fault::failed(refusal.why));
            }
        };
        let Self { plan, ticket, since, early_actions, early_datagrams, early_requests, .. } = *self;
        let pressed_at = asks_in_sdp(scope, &plan).then_some(since);
        // A press or a release that came meanwhile says more than the plan does.
        let asks_now = plan.floor == FloorUse::Implicit
            && pressed_at.is_none()
            && early_actions.iter().all(|(verb, _)| *verb == FloorVerb::Position);
        let mut call = plan.call;
        // A group's state outlives its calls, so an ordinary call can turn out to be an emergency call.
        call.urgency = call.urgency.max(emergency::urgency_of(scope, &call.party));
        let own = Some(scope.account().id.clone()).filter(|_| call.urgency > emergency::urgency_of(scope, &call.party));
        let info = Info::find(&parts).ok().flatten().unwrap_or_default();
        call.follow(scope, &Info { calling_user: own, ..info });

        let mut success = Success::new(format!("You are in the {}", call.title(scope)));
        if let Some(warning) = response.warning() {
            success.message += &format!(" ({warning})");
            success = success.with("warning", warning.to_string());
        }
        let mut established = Established::new(scope, call, (dialog, timer), plane, &agreed, pressed_at);
        scope.finish(ticket, Ok(success));
        for incoming in &early_requests {
            let taken = match established.matches(incoming) {
                true => established.request(scope, incoming),
                false => Err(Refusal::new(481, "another party has answered the call")),
            };
            taken.unwrap_or_else(|refusal| scope.refuse(incoming, &refusal));
        }
        early_datagrams.into_iter().for_each(|datagram| established.datagram(scope, datagram));
        established.advance_media(scope);
        if asks_now {
            established.request_floor_since(scope, since);
        }
        early_actions.into_iter().for_each(|(verb, ticket)| established.floor(scope, verb, ticket));
        Progress::Answered(Box::new(established))
    }

    pub fn deadline(&self) -> Instant {
        self.until
    }

    pub fn view(&self, directory: &Directory) -> Option<CallView> {
        let state = if self.ringing { CallState::Ringing } else { CallState::Calling };
        (!self.plan.hidden).then(|| self.plan.call.view(directory, state, self.since))
    }
}

/// Some servers answer an offer that has `mc_implicit_request` with 488.
fn asks_in_sdp(scope: &Scope, plan: &Plan) -> bool {
    plan.floor == FloorUse::Implicit && scope.config.floor.implicit_request
}

/// `None` while the group's document or key may still come.
fn group_keying(scope: &mut Scope, group: &GroupId, patient: bool) -> Result<Option<Keying>, Fault> {
    let unknown = scope.account().key_material.is_some() && scope.directory().rules(group).is_none();
    if patient && unknown && scope.account().awaits_groups {
        return Ok(None);
    }
    match Keying::group(scope, group, Keying::is_demanded(scope, group)) {
        Ok(keying) => {
            if unknown && !keying.protects_media() {
                let name = scope.directory().groups.name(group);
                scope
                    .notice(Level::Warning, format!("We hold no document or key for {name}: its speech goes in clear"));
            }
            Ok(Some(keying))
        }
        Err(NoGroupKey) if patient => Ok(None),
        Err(NoGroupKey) => Err(Fault::failed("its media must be protected, and the GMS has given us no key for it")),
    }
}

fn invite(scope: &mut Scope, plan: &Plan, offer: &Description) -> Request {
    let call = &plan.call;
    let mut request = match plan.session.as_ref().and_then(|identity| identity.parse().ok()) {
        Some(session) => scope.sip.initial(Method::Invite, &session).with("P-Preferred-Service", call.service.icsi()),
        None => scope.request(Method::Invite),
    };
    request = (request.with("Contact", scope.contact()))
        .with_each("Accept-Contact", scope.accept_contacts())
        .with("Accept", format!("application/sdp, {}", Info::media_type(call.service)))
        .with("Allow", sip::ALLOW);
    let mut info = Info { remotely_initiated: plan.remotely_initiated.then_some(true), ..call.info(scope) };
    if call.urgency != Urgency::Normal {
        emergency::indicate(&mut info, call.urgency, true);
        request.add("Resource-Priority", emergency::resource_priority(scope, call.urgency));
    } else if let Some(priority) = &plan.priority {
        request.add("Resource-Priority", priority);
    }
    let mut parts = vec![offer.to_part(), scope.part(&info)];
    if let Party::Peer(peer) = &call.party {
        parts.push(scope.part(&ResourceList::of([peer])));
        let (name, value) = plan.commencement.header();
        request.add(name, value);
    }
    request.with_parts(scope.protect(parts))
}
