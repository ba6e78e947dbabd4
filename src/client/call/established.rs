//! A call in progress: its dialog, the requests within it, and its end.

use std::time::Instant;

use super::{
    particulars::{Particulars, Plan},
    plane::Plane,
    reinvite::Reinvites,
    talk::Talk,
};
use crate::{
    action::{FloorVerb, Urgency, VideoVerb},
    base::{Datagram, UserId, earliest},
    client::{
        account::Scope,
        directory::Directory,
        emergency,
        outcome::{Fault, Ticket},
        signalling::{Incoming, Refusal},
    },
    event::{CallState, Quality, ReceptionState},
    media::{Report, Statistics},
    sip::{self, Dialog, SessionDue, SessionTimer, TransactionId},
    view::{CallKind, CallView, FloorView, TransmissionView},
    wire::{
        body::Part,
        documents::{Document, Info},
        sdp::{Description, Negotiated},
        sip::{Message, Method, Request, Response},
    },
};

/// What the re-INVITEs of a call work on.
pub struct Session {
    pub call: Particulars,
    pub dialog: Dialog,
    pub timer: SessionTimer,
    pub plane: Plane,
    /// Absent without floor control.
    talk: Option<Talk>,
}

impl Session {
    pub fn accept(&mut self, scope: &mut Scope, answer: &Description) -> Result<(), Refusal> {
        let agreed = self.plane.accept(scope, answer)?;
        self.talk.iter_mut().for_each(|talk| talk.renegotiated(scope, &agreed));
        Ok(())
    }

    pub fn follow(&mut self, scope: &mut Scope, parts: &[Part]) {
        if let Ok(Some(info)) = Info::find(parts) {
            self.call.follow(scope, &info);
            emergency::alert_in_call(scope, &info, parts);
        }
    }
}

pub struct Established {
    session: Session,
    reinvites: Reinvites,
    since: Instant,
    statistics: Statistics,
    /// The INVITE that formed the dialog, until our 200 to it is acknowledged.
    unacknowledged: Option<TransactionId>,
    /// A re-INVITE without SDP, whose ACK brings the answer to the offer in our 200.
    offered_in: Option<TransactionId>,
    end: Option<End>,
}

/// Why a call is over without the user's wish.
pub struct End {
    pub why: String,
    pub needs_bye: bool,
}

/// The BYE of a call that we have left. It must wait for the ACK of the INVITE that is named (RFC 3261 15).
pub struct Farewell(pub Request, pub Option<TransactionId>);

impl Established {
    pub fn new(
        scope: &mut Scope,
        call: Particulars,
        (dialog, timer): (Dialog, SessionTimer),
        plane: Plane,
        agreed: &Negotiated,
        pressed_at: Option<Instant>,
    ) -> Self {
        let by = call.group().and(call.caller.as_ref()).map(|caller| scope.directory().users.name(caller));
        let message = format!(
            "The {} is active{}",
            call.title(scope),
            by.map(|by| format!(", started by {by}")).unwrap_or_default()
        );
        call.announce(scope, CallState::Active, None, message);
        let talk = Talk::start(scope, &call, agreed, pressed_at);
        Self {
            session: Session { call, dialog, timer, plane, talk },
            reinvites: Reinvites::default(),
            since: scope.now.instant,
            statistics: Statistics::default(),
            unacknowledged: None,
            offered_in: None,
            end: None,
        }
    }

    pub fn call(&self) -> &Particulars {
        &self.session.call
    }

    pub fn await_ack(&mut self, invite: TransactionId) {
        self.unacknowledged = Some(invite);
    }

    /// How to come back to a prearranged call after leaving it (TS 24.379 10.1.1.2.4.1).
    pub fn way_back(&self) -> Option<Plan> {
        let call = Particulars { caller: None, urgency: Urgency::Normal, ..self.call().clone() };
        let session = (call.kind == CallKind::Prearranged).then(|| self.session.dialog.remote_target().to_owned());
        (call.kind != CallKind::Private).then(|| Plan { session, ..Plan::of_call(call) })
    }

    fn talk(&mut self, scope: &mut Scope, ticket: Ticket) -> Option<&mut Talk> {
        if self.session.talk.is_none() {
            scope.finish(ticket, Err(Fault::invalid("This call has no floor control: just speak")));
        }
        self.session.talk.as_mut()
    }

    pub fn floor(&mut self, scope: &mut Scope, verb: FloorVerb, ticket: Ticket) {
        if let Some(talk) = self.talk(scope, ticket) {
            talk.act(scope, verb, ticket);
        }
    }

    pub fn request_floor_since(&mut self, scope: &mut Scope, pressed_at: Instant) {
        self.session.talk.iter_mut().for_each(|talk| talk.request_since(scope, pressed_at));
    }

    pub fn video(&mut self, scope: &mut Scope, verb: VideoVerb, user: Option<UserId>, ticket: Ticket) {
        if let Some(talk) = self.talk(scope, ticket) {
            talk.video(scope, verb, user, ticket);
        }
    }

    pub fn change_urgency(&mut self, urgency: Urgency, raise: bool, ticket: Ticket) {
        self.reinvites.change_urgency(urgency, raise, ticket);
    }

    pub fn datagram(&mut self, scope: &mut Scope, datagram: Datagram) {
        let Session { plane, talk, .. } = &mut self.session;
        if let Some(talk) = talk.as_mut().filter(|_| plane.owns(&datagram)) {
            talk.receive(scope, plane, datagram);
        }
    }

    pub fn report(&mut self, scope: &mut Scope, report: Report) {
        match (report, &mut self.session.talk) {
            (Report::Heard { .. }, Some(talk)) => talk.heard(scope),
            (Report::Drained, Some(talk)) => talk.drained(scope),
            (Report::Statistics(statistics), _) => self.statistics = statistics,
            _ => {}
        }
    }

    pub fn matches(&self, incoming: &Incoming) -> bool {
        self.session.dialog.matches(&incoming.request)
    }

    pub fn request(&mut self, scope: &mut Scope, incoming: &Incoming) -> Result<(), Refusal> {
        let (now, request) = (scope.now, &incoming.request);
        let response = match (self.session.dialog.receive(request), request.method()) {
            (Err(overtaken), _) => *overtaken,
            (_, Method::Bye) => {
                // Its sender has left whatever we answer (RFC 3261 15.1.1), so a refused body only loses its say.
                let parts = scope.open(incoming);
                let info = parts.as_ref().ok().and_then(|parts| Info::find(parts).ok().flatten());
                let reason = info.and_then(|info| info.release_reason).map(|reason| format!(" ({reason})"));
                let why = format!("the other side released it{}", reason.unwrap_or_default());
                self.end = Some(End { why, needs_bye: false });
                parts.map(|_| Response::to(request, 200))?
            }
            (_, Method::Invite | Method::Update) => self.modify(scope, incoming)?,
            (_, Method::Info) => {
                let package = format!("g.3gpp.{}-info", scope.service.name());
                if request.token("Info-Package").is_some_and(|other| other != package) {
                    Response::to(request, 469).with("Recv-Info", package)
                } else {
                    let parts = scope.open(incoming)?;
                    self.session.follow(scope, &parts);
                    Response::to(request, 200)
                }
            }
            _ => Response::to(request, 405).with("Allow", sip::ALLOW),
        };
        scope.sip.endpoint.respond(now, incoming.id, response);
        Ok(())
    }

    /// Answers a re-INVITE or an UPDATE: a session refresh, new media, or a change of urgency.
    fn modify(&mut self, scope: &mut Scope, incoming: &Incoming) -> Result<Response, Refusal> {
        let (request, parts) = (&incoming.request, scope.open(incoming)?);
        let (offer, is_invite) = (Description::find(&parts)?, request.method() == Method::Invite);
        if (is_invite || offer.is_some()) && self.reinvites.is_offering() {
            return Ok(Response::to(request, 491));
        }
        if let Some(too_short) = SessionTimer::refusal(request) {
            return Ok(too_short);
        }
        let session = &mut self.session;
        let description = match offer {
            Some(offer) => {
                let (answer, agreed) = session.plane.answer(scope, &offer)?;
                session.talk.iter_mut().for_each(|talk| talk.renegotiated(scope, &agreed));
                Some(answer)
            }
            None if is_invite => {
                self.offered_in = Some(incoming.id);
                Some(session.plane.offer(false))
            }
            None => None,
        };
        session.follow(scope, &parts);
        let response =
            session.dialog.response(request, 200).with_parts(Vec::from_iter(description.map(|it| it.to_part())));
        Ok(session.timer.answer(scope.now, request, response))
    }

    /// Takes the ACK of one of our 200s, or the news that none came.
    pub fn acknowledged(&mut self, scope: &mut Scope, invite: TransactionId, ack: Option<&Request>) {
        let first = self.unacknowledged.take_if(|id| *id == invite).is_some();
        let has_answer = self.offered_in.take_if(|id| *id == invite).is_some();
        let flaw = match ack {
            None if first || has_answer => Some("the server did not confirm it".to_owned()),
            Some(ack) if has_answer => (Description::require(&ack.parts().unwrap_or_default()).map_err(Refusal::from))
                .and_then(|answer| self.session.accept(scope, &answer))
                .err()
                .map(|refusal| refusal.why),
            _ => None,
        };
        self.end = self.end.take().or(flaw.map(|why| End { why, needs_bye: true }));
    }

    /// Checks that the server still has the call after a time in which we could not be reached, and says where we are.
    pub fn verify(&mut self, scope: &Scope) {
        self.session.dialog.set_contact(scope.contact());
        self.reinvites.refresh(Method::Invite);
    }

    pub fn advance_media(&mut self, scope: &mut Scope) {
        let Session { call, plane, talk, .. } = &mut self.session;
        plane.advance(scope);
        talk.iter_mut().for_each(|talk| talk.advance(scope, call, plane));
    }

    pub fn advance(&mut self, scope: &mut Scope) -> Option<End> {
        if self.end.is_some() {
            return self.end.take();
        }
        self.advance_media(scope);
        match self.session.timer.poll(scope.now) {
            Some(SessionDue::Expired) => return Some(End { why: "it was not refreshed".to_owned(), needs_bye: true }),
            Some(SessionDue::Refresh(method)) => self.reinvites.refresh(method),
            None => {}
        }
        self.reinvites.advance(scope, &mut self.session).err().map(|why| End { why, needs_bye: true })
    }

    pub fn close(self, scope: &mut Scope, end: &End) -> Option<Farewell> {
        let quality = self.quality();
        let Session { call, mut dialog, mut plane, talk, .. } = self.session;
        talk.into_iter().for_each(|talk| talk.end(scope, &mut plane, end.needs_bye));
        self.reinvites.end(scope);
        plane.close(scope);
        let message = format!("The {} has ended: {}", call.title(scope), end.why);
        call.announce(scope, CallState::Ended, quality, message);
        emergency::call_ended(scope, &call.party);
        end.needs_bye.then(|| Farewell(dialog.request(Method::Bye), self.unacknowledged))
    }

    fn quality(&self) -> Option<Quality> {
        let statistics = &self.statistics;
        (statistics.received > 0).then(|| Quality {
            loss_percent: statistics.loss_percent(),
            jitter_ms: statistics.jitter.as_secs_f32() * 1000.0,
            buffer_ms: statistics.buffer.as_millis() as u32,
        })
    }

    pub fn deadline(&self) -> Option<Instant> {
        let Session { timer, plane, talk, .. } = &self.session;
        earliest([
            timer.deadline(),
            plane.deadline(),
            talk.as_ref().and_then(Talk::deadline),
            self.reinvites.deadline(),
        ])
    }

    pub fn view(&self, directory: &Directory) -> CallView {
        let Session { call, plane, talk, .. } = &self.session;
        let view = call.view(directory, CallState::Active, self.since);
        let view = CallView { protected: plane.is_protected(), quality: self.quality(), ..view };
        if let Some(talk) = talk {
            return talk.view(directory, &self.statistics, view);
        }
        let unannounced = self.statistics.video.iter().map(|rates| TransmissionView {
            user: None,
            name: view.title.clone(),
            state: ReceptionState::Receiving,
            shown: true,
            pictures_per_second: rates.pictures_per_second,
            kbit_per_second: rates.kbit_per_second,
        });
        CallView { floor: FloorView::Open, transmissions: unannounced.collect(), ..view }
    }
}
