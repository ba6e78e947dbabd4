//! A call's media plane: its ports, what offer and answer settled, its keys, and the way of control messages.

use std::{
    io,
    net::SocketAddr,
    time::{Duration, Instant},
};

use super::keying::Keying;
use crate::{
    base::{Datagram, MediaPorts, Service},
    client::{account::Scope, io::Output, observe, outcome::Ticket, signalling::Refusal},
    media,
    security::{KeyId, srtp},
    tap::Direction,
    wire::{
        control,
        sdp::{self, Description, Implicit, Negotiated, Negotiator},
    },
};

/// Below the time for which a NAT keeps an idle UDP binding (RFC 6263 7).
const KEEP_ALIVE: Duration = Duration::from_secs(15);
const IN_CLEAR: &str = "the media must be protected, and the other side has it in clear";

pub struct Plane {
    ports: MediaPorts,
    negotiator: Negotiator,
    keying: Keying,
    key_ids: [Option<KeyId>; 2],
    srtcp: Option<srtp::Context>,
    /// Absent until offer and answer are complete.
    agreed: Option<Negotiated>,
    keep_alive_at: Option<Instant>,
}

impl Plane {
    pub fn open(
        scope: &mut Scope,
        keying: Keying,
        floor_control: bool,
        pck_message: Option<Vec<u8>>,
    ) -> io::Result<Self> {
        let (service, address, floor) = (scope.service, scope.sip.local.ip(), scope.config.floor);
        let ports = scope.ports.reserve(address, service == Service::Mcvideo)?;
        let options = sdp::Options {
            secure: keying.protects_media(),
            floor_control,
            queueing: floor.queueing,
            priority: Some(floor.priority),
            reception_priority: Some(floor.priority),
            key_mgmt: pck_message,
            ..sdp::Options::default()
        };
        let negotiator = Negotiator::new(service, address, ports, options, &mut scope.rng);
        Ok(Self { ports, negotiator, keying, key_ids: [None; 2], srtcp: None, agreed: None, keep_alive_at: None })
    }

    pub fn close(&self, scope: &mut Scope) {
        scope.media(media::Command::Stop);
        scope.ports.release(self.ports);
    }

    pub fn owns(&self, datagram: &Datagram) -> bool {
        datagram.local_port == self.ports.control
    }

    pub fn is_protected(&self) -> bool {
        self.keying.protects_media()
    }

    pub fn offer(&mut self, request_floor: bool) -> Description {
        let offer = self.negotiator.offer(request_floor);
        // The PCK goes in the first offer only.
        Description { key_mgmt: offer.key_mgmt.filter(|_| self.agreed.is_none()), ..offer }
    }

    fn check(&self, theirs: &Description) -> Result<(), Refusal> {
        let profiles = [theirs.audio().map(|it| it.secure), theirs.video().map(|it| it.secure)];
        match (profiles.contains(&Some(!self.is_protected())), self.is_protected()) {
            (false, _) => Ok(()),
            (true, true) => Err(Refusal::new(488, IN_CLEAR)),
            (true, false) => Err(Refusal::new(488, "the other side protects the media, and we hold no key for it")),
        }
    }

    /// Takes the answer to our offer, and starts or updates the media.
    pub fn accept(&mut self, scope: &mut Scope, answer: &Description) -> Result<Negotiated, Refusal> {
        self.check(answer)?;
        let agreed = self.negotiator.accept(answer)?;
        self.agree(scope, agreed.clone());
        Ok(agreed)
    }

    /// Answers an offer, and starts or updates the media.
    pub fn answer(&mut self, scope: &mut Scope, offer: &Description) -> Result<(Description, Negotiated), Refusal> {
        self.check(offer)?;
        let (answer, mut agreed) = self.negotiator.answer(offer, Implicit::NotRequested)?;
        // A request in the peer's offer is not ours.
        agreed.control.iter_mut().for_each(|control| control.implicit = Implicit::NotRequested);
        self.agree(scope, agreed.clone());
        Ok((answer, agreed))
    }

    fn agree(&mut self, scope: &mut Scope, agreed: Negotiated) {
        self.keep_alive_at = agreed.control.map(|_| scope.now.instant);
        if self.agreed.replace(agreed) != self.agreed {
            self.key_ids = self.keying.refresh(scope);
            self.start(scope);
        }
    }

    fn start(&mut self, scope: &mut Scope) {
        let Some(agreed) = &self.agreed else { return };
        match (&mut self.srtcp, self.keying.control_keys(scope)) {
            (Some(context), Some(keys)) => context.rekey(&keys),
            (context, keys) => *context = keys.as_ref().map(srtp::Context::new),
        }
        let session = media::Session {
            ports: self.ports,
            audio: agreed.audio.clone(),
            video: agreed.video.clone(),
            keys: self.keying.media_keys(scope),
            full_duplex: agreed.control.is_none(),
            cname: self.negotiator.cname().to_owned(),
            name: scope.own_name(),
        };
        scope.media(media::Command::Start(Box::new(session)));
    }

    fn control_peer(&self) -> Option<SocketAddr> {
        Some(self.agreed.as_ref()?.control?.peer)
    }

    pub fn send(&mut self, scope: &mut Scope, message: &control::Message, ticket: Ticket) {
        let Some(peer) = self.control_peer() else { return };
        let clear = message.to_bytes();
        let Ok(bytes) = self.srtcp.as_mut().map_or(Ok(clear.clone()), |it| it.protect_rtcp(&clear)) else { return };
        let datagram = Datagram { local_port: self.ports.control, peer, bytes };
        scope.out.push_back(Output::Control(datagram.clone()));
        observe::control(scope, Direction::Sent, datagram, &clear, ticket);
    }

    /// The messages of a datagram, unless it is from a stranger or fails its protection.
    pub fn receive(&mut self, scope: &mut Scope, datagram: Datagram, ticket: Ticket) -> Vec<control::Message> {
        let from_peer = self.control_peer().is_some_and(|peer| peer.ip() == datagram.peer.ip().to_canonical());
        if datagram.bytes.is_empty() || !(from_peer || scope.config.sip.accept_from_any) {
            return Vec::new();
        }
        let clear = match &mut self.srtcp {
            Some(context) => context.unprotect_rtcp(&datagram.bytes).ok(),
            None => Some(datagram.bytes.clone()),
        };
        let shown = clear.clone().unwrap_or_else(|| datagram.bytes.clone());
        observe::control(scope, Direction::Received, datagram, &shown, ticket);
        clear.as_deref().map(control::Message::parse_all).unwrap_or_default()
    }

    pub fn advance(&mut self, scope: &mut Scope) {
        let key_ids = self.keying.refresh(scope);
        if std::mem::replace(&mut self.key_ids, key_ids) != key_ids {
            self.start(scope);
        }
        if let Some(peer) = self.control_peer().filter(|_| scope.now.has_reached(self.keep_alive_at)) {
            self.keep_alive_at = Some(scope.now.instant + KEEP_ALIVE);
            scope.out.push_back(Output::Control(Datagram { local_port: self.ports.control, peer, bytes: Vec::new() }));
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.keep_alive_at
    }
}
