//! A call that is offered to us, up to our final response (TS 24.379 6.2.3, 10.1.1.2.1.2, 11.1.1.2.1.2).

use std::time::Instant;

use super::{
    established::Established,
    keying::{self, Keying},
    particulars::Particulars,
    plane::Plane,
};
use crate::{
    action::{Commencement, Urgency},
    base::{AnswerMode, UserId},
    client::{
        account::Scope,
        context::Work,
        directory::Directory,
        emergency, keys,
        outcome::Ticket,
        signalling::{Incoming, Refusal},
    },
    event::{CallState, Level, Party},
    media::{Command, Tone},
    security::{Purpose, mikey, srtp::Role},
    sip::{self, Dialog, SessionTimer, TransactionId},
    view::{CallKind, CallView},
    wire::{
        documents::{Document, Info, SessionType},
        sdp::{Description, Negotiated, SdpError},
        sip::Message,
    },
};

pub struct Invitation {
    pub call: Particulars,
    pub commencement: Commencement,
    incoming: Incoming,
    dialog: Dialog,
    offer: Description,
    opening: Option<Work<Result<mikey::Received, mikey::Error>>>,
    /// Present once the call could be answered.
    keying: Option<Keying>,
    rings_since: Option<Instant>,
    until: Instant,
}

impl Invitation {
    pub fn read(scope: &mut Scope, incoming: &Incoming) -> Result<Self, Refusal> {
        let (request, parts) = (&incoming.request, scope.open(incoming)?);
        let (offer, info) = (Description::require(&parts)?, Info::require(&parts)?);
        let asserted = || request.address("P-Asserted-Identity")?.identity().map(UserId::from);
        let named = scope.group_in(&info);
        // Some servers name our constituent group in place of its regroup, whose keys the call has.
        let regroup = named.as_ref().and_then(|group| scope.directory().regroup_of(group)).cloned();
        let associated = info.associated_group.clone().or(named.clone().filter(|_| regroup.is_some()));
        let group = regroup.or(named);
        let (party, kind) = match (info.session_type, group) {
            (Some(SessionType::Chat), Some(group)) => (Party::Group(group), CallKind::Chat),
            (Some(SessionType::Prearranged | SessionType::Adhoc) | None, Some(group)) => {
                (Party::Group(group), CallKind::Prearranged)
            }
            // Some callers mark a group call as private.
            (Some(SessionType::Private), Some(group)) if info.calling_group.is_some() => {
                (Party::Group(group), CallKind::Prearranged)
            }
            (Some(SessionType::Private | SessionType::FirstToAnswer) | None, _) => {
                let caller = info.calling_user.clone().or_else(asserted);
                (Party::Peer(caller.ok_or_else(|| Refusal::new(400, "it names no caller"))?), CallKind::Private)
            }
            (Some(other), _) => return Err(Refusal::new(488, format!("we cannot take this {other} call"))),
        };
        let urgency = emergency::indicated(Urgency::Normal, &info);
        if urgency != Urgency::Normal && urgency <= emergency::urgency_of(scope, &party) {
            // The state is no news, but the call is.
            scope.media(Command::Play(Tone::Emergency));
        }
        emergency::set_urgency(scope, &party, urgency, info.calling_user.as_ref());
        emergency::alert_in_call(scope, &info, &parts);
        let commencement = match (request.token("Priv-Answer-Mode").as_deref(), request.token("Answer-Mode").as_deref())
        {
            (Some("auto"), _) if kind == CallKind::Private => Commencement::Forced,
            (_, Some("manual")) => Commencement::Manual,
            _ if scope.account().answer_mode == AnswerMode::Manual => Commencement::Manual,
            _ => Commencement::Automatic,
        };
        let opening = match (&party, &offer.key_mgmt) {
            (Party::Peer(caller), Some(message)) => {
                keys::open(scope, message.clone(), Purpose::Pck, caller.to_string())
            }
            _ => None,
        };
        let (caller, broadcast) = (info.calling_user, info.broadcast == Some(true));
        let call = Particulars { service: scope.service, party, kind, caller, urgency, broadcast, associated };
        let dialog = Dialog::answering(request, scope.contact(), &mut scope.rng);
        let (incoming, until) = (incoming.clone(), scope.now.instant + keying::PATIENCE);
        Ok(Self { call, commencement, incoming, dialog, offer, opening, keying: None, rings_since: None, until })
    }

    pub fn transaction(&self) -> TransactionId {
        self.incoming.id
    }

    pub fn is_ringing(&self) -> bool {
        self.rings_since.is_some()
    }

    /// Whether a request is in its early dialog.
    pub fn matches(&self, incoming: &Incoming) -> bool {
        self.dialog.matches(&incoming.request)
    }

    /// Such as "the call on Fire North from Engine 7".
    pub fn title(&self, scope: &Scope) -> String {
        let caller = self.call.group().and(self.call.caller.as_ref());
        let from = caller.map(|caller| format!(" from {}", scope.directory().users.name(caller)));
        format!("the {}{}", self.call.title(scope), from.unwrap_or_default())
    }

    /// True when it is to be answered without the user.
    pub fn advance(&mut self, scope: &mut Scope) -> Result<bool, Refusal> {
        let late = self.until <= scope.now.instant;
        if self.is_ringing() {
            return if late { Err(Refusal::new(480, "it was not answered")) } else { Ok(false) };
        }
        self.keying = self.find_keys(scope)?;
        match (&self.keying, self.commencement) {
            (None, _) if late => Err(Refusal::new(488, "its media is protected, and we hold no key for it")),
            (None, _) => Ok(false),
            (Some(_), Commencement::Manual) => {
                self.ring(scope);
                Ok(false)
            }
            (Some(_), _) => Ok(true),
        }
    }

    /// `None` while a key may still come: a GMK, or the notice of a regroup, can be overtaken by the INVITE.
    fn find_keys(&mut self, scope: &mut Scope) -> Result<Option<Keying>, Refusal> {
        // A call that we cannot take must neither ring nor end the one that we are in.
        let secure = self.offer.audio().ok_or(SdpError::NoSpeech)?.secure;
        let can_hold_keys = scope.account().key_material.is_some();
        match (&self.call.party, &self.opening) {
            (Party::Group(group), _) if !secure && Keying::is_demanded(scope, group) => {
                Err(Refusal::new(488, "the group's media must be protected, and it is offered in clear"))
            }
            _ if secure && !can_hold_keys => Err(Refusal::new(488, "its media is protected, and we use no KMS")),
            (Party::Group(group), _) => Ok(Keying::group(scope, group, secure).ok()),
            (Party::Peer(_), None) if secure => Err(Refusal::new(488, "its media is protected, and it brings no PCK")),
            (Party::Peer(_), None) => Ok(Some(Keying::private(scope, None))),
            (Party::Peer(_), Some(work)) => {
                let received = scope.result_of(work).transpose()?;
                Ok(received.map(|received| Keying::private(scope, Some((received.key, Role::Callee)))))
            }
        }
    }

    fn ring(&mut self, scope: &mut Scope) {
        let (now, request) = (scope.now, &self.incoming.request);
        let response = match self.call.kind {
            CallKind::Private => self.dialog.response(request, 180).with("Require", "timer"),
            _ => self.dialog.response(request, 183),
        };
        scope.sip.endpoint.respond(now, self.incoming.id, response);
        (self.rings_since, self.until) = (Some(now.instant), now.instant + scope.config.timeouts.ringing);
        scope.media(Command::Play(Tone::Ringing));
        let message = format!("Ringing: answer or decline {}", self.title(scope));
        self.call.announce(scope, CallState::Ringing, None, message);
    }

    pub fn answer(mut self, scope: &mut Scope, ticket: Ticket) -> Result<Established, String> {
        let (plane, answer, agreed) = match self.open_media(scope) {
            Ok(media) => media,
            Err(refusal) => return Err(self.refuse(scope, &refusal, "Could not take")),
        };
        let (now, request, mut timer) = (scope.now, &self.incoming.request, SessionTimer::default());
        let response = self.dialog.response(request, 200).with("Allow", sip::ALLOW).with_parts([answer.to_part()]);
        scope.sip.attribute(request.call_id(), ticket);
        scope.sip.endpoint.respond(now, self.incoming.id, timer.answer(now, request, response));
        scope.media(Command::StopRinging);
        let mut established = Established::new(scope, self.call, (self.dialog, timer), plane, &agreed, None);
        established.await_ack(self.incoming.id);
        Ok(established)
    }

    fn open_media(&mut self, scope: &mut Scope) -> Result<(Plane, Description, Negotiated), Refusal> {
        let keying = self.keying.take().ok_or_else(|| Refusal::new(488, "its keys are not ready"))?;
        let plane = Plane::open(scope, keying, true, None);
        let mut plane = plane.map_err(|error| Refusal::new(500, format!("no media port can be opened ({error})")))?;
        match plane.answer(scope, &self.offer) {
            Ok((answer, agreed)) => Ok((plane, answer, agreed)),
            Err(refusal) => {
                plane.close(scope);
                Err(refusal)
            }
        }
    }

    /// Sends a final refusal, unless a CANCEL has brought one. `verb` starts what the user is told, which is returned.
    pub fn refuse(self, scope: &mut Scope, refusal: &Refusal, verb: &str) -> String {
        let now = scope.now;
        let response = refusal.complete(self.dialog.response(&self.incoming.request, refusal.status), scope.sip.local);
        scope.sip.endpoint.respond(now, self.incoming.id, response);
        emergency::call_ended(scope, &self.call.party);
        let message = format!("{verb} {}: {}", self.title(scope), refusal.why);
        if self.is_ringing() {
            scope.media(Command::StopRinging);
            self.call.announce(scope, CallState::Ended, None, &message);
        } else if self.call.urgency == Urgency::Normal {
            // A `call` event would read as the end of the call that we are in.
            scope.remark(Level::Warning, &message);
        } else {
            scope.notice(Level::Warning, &message);
        }
        message
    }

    pub fn deadline(&self) -> Instant {
        self.until
    }

    pub fn view(&self, directory: &Directory) -> Option<CallView> {
        Some(self.call.view(directory, CallState::Ringing, self.rings_since?))
    }
}
