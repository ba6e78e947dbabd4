//! The connection to the proxy and the registration over it (TS 24.229 5.1.1, TS 24.379 7.2.1).

use std::time::{Duration, Instant};

use super::{
    account::feature_tags,
    context::Context,
    io::Output,
    lease::Lease,
    outcome::{Answer, Fault, Ticket},
    signalling::Incoming,
    watcher::Watcher,
};
use crate::{
    base::{Backoff, earliest},
    event::{Kind, Level, RegistrationState, Step, StepState},
    sip::{self, TransactionId},
    view::Trouble,
    wire::{
        sip::{Message, Method, Request, Response, SipUri},
        xml::Element,
    },
};

const USUAL_EXPIRES: u32 = 600_000;
/// The least time between two attempts that are made "at once".
const PAUSE: Duration = Duration::from_secs(1);
const BETWEEN_CHECKS: Duration = Duration::from_secs(10);
/// The least wait after a refusal by a core that has accepted us before, and so may only be starting up.
const AFTER_REFUSAL: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Off,
    Waiting(Instant),
    Connecting,
    Registering(TransactionId),
    Registered { refresh_at: Instant },
    Refreshing(TransactionId),
    Leaving(TransactionId),
}

pub struct Registration {
    state: State,
    shown: RegistrationState,
    /// The last REGISTER, whose Call-ID and CSeq the next one continues.
    latest: Option<Request>,
    expires: u32,
    /// When the time that was last granted runs out.
    valid_until: Instant,
    lease: Lease,
    /// When an attempt may next be made at once.
    calm_at: Instant,
    /// When a doubt may next be settled by a refresh.
    check_at: Instant,
    backoff: Backoff,
    /// The `reg` event package (TS 24.229 5.1.1.3).
    watcher: Watcher,
    ticket: Ticket,
    /// Why the last attempt failed.
    fault: Option<Fault>,
    /// Our credentials have been refused since they were last accepted.
    was_refused: bool,
    pub wants_password: bool,
}

impl Registration {
    pub fn new(cx: &mut Context) -> Self {
        let mut registration = Self {
            state: State::Off,
            shown: RegistrationState::Unregistered,
            latest: None,
            expires: USUAL_EXPIRES,
            valid_until: cx.now.instant,
            lease: Lease::default(),
            calm_at: cx.now.instant,
            check_at: cx.now.instant,
            backoff: Backoff::default(),
            watcher: Watcher::default(),
            ticket: Ticket::Background,
            fault: None,
            was_refused: false,
            wants_password: false,
        };
        registration.register(cx, Ticket::Background);
        registration
    }

    pub fn state(&self) -> RegistrationState {
        self.shown
    }

    pub fn fault(&self) -> Option<&Fault> {
        self.fault.as_ref().filter(|_| self.lease().is_none())
    }

    pub fn lease(&self) -> Option<Lease> {
        matches!(self.state, State::Registered { .. } | State::Refreshing(_)).then_some(self.lease)
    }

    /// Whether we are neither registered nor going to try by ourselves.
    pub fn is_off(&self) -> bool {
        self.state == State::Off
    }

    /// Whether a REGISTER is under way or about to be.
    pub fn is_busy(&self) -> bool {
        !matches!(self.state, State::Off | State::Waiting(_) | State::Registered { .. })
    }

    /// Registers now, or refreshes the registration.
    pub fn register(&mut self, cx: &mut Context, ticket: Ticket) {
        self.ticket = ticket;
        self.wants_password = false;
        match self.state {
            State::Off | State::Waiting(_) | State::Leaving(_) => self.connect(cx),
            State::Registered { .. } => self.state = State::Refreshing(self.send(cx, self.expires)),
            State::Connecting | State::Registering(_) | State::Refreshing(_) => {}
        }
    }

    fn connect(&mut self, cx: &mut Context) {
        self.state = State::Connecting;
        cx.sip.connected = false;
        cx.out.push_back(Output::Connect);
        let detail = format!("to {} over {}", cx.config.sip.proxy, cx.config.sip.transport);
        cx.step(None, Step::Connection, StepState::Running, detail);
        self.show(cx, RegistrationState::Registering, "Registering");
    }

    pub fn connected(&mut self, cx: &mut Context) {
        if self.state == State::Connecting {
            let detail = format!("to {} over {}", cx.sip.flow.peer, cx.sip.flow.transport);
            cx.step(None, Step::Connection, StepState::Passed, detail);
            cx.step(None, Step::Registration, StepState::Running, "");
            self.state = State::Registering(self.send(cx, self.expires));
        }
    }

    /// The way to the proxy could not be opened, or has gone.
    pub fn disconnected(&mut self, cx: &mut Context, cause: String) {
        cx.sip.connected = false;
        match self.state {
            State::Off | State::Waiting(_) => {}
            State::Leaving(_) => self.give_up(cx),
            State::Registered { .. } | State::Refreshing(_) => self.lost(cx, &cause),
            State::Connecting | State::Registering(_) => {
                self.fail(cx, Step::Connection, Fault::timeout(cause), Some(Duration::ZERO))
            }
        }
    }

    /// A registration that held has ended: make another at once, unless that keeps happening.
    fn lost(&mut self, cx: &mut Context, cause: &str) {
        self.show(cx, RegistrationState::Registering, format!("Registering again: {cause}"));
        self.state = State::Waiting(self.calm_at);
        self.calm_at = self.calm_at.max(cx.now.instant) + PAUSE;
        cx.stir();
    }

    fn fail(&mut self, cx: &mut Context, step: Step, fault: Fault, least_wait: Option<Duration>) {
        let message = self.fault.insert(fault).message.clone();
        let retry_at = least_wait.map(|least| cx.now.instant + least + self.backoff.next_wait(&mut cx.rng));
        self.state = retry_at.map_or(State::Off, State::Waiting);
        self.show(cx, RegistrationState::Unregistered, format!("Not registered: {message}"));
        cx.trouble(None, step, Trouble { message, retry_at });
    }

    /// Ends the `reg` subscription, which goes before the registration does. True once it has ended.
    pub fn stop_watching(&mut self) -> bool {
        self.watcher.unsubscribe(Ticket::Background);
        !self.watcher.is_live()
    }

    pub fn unregister(&mut self, cx: &mut Context, ticket: Ticket) {
        self.ticket = ticket;
        match self.state {
            State::Registering(_) | State::Registered { .. } | State::Refreshing(_) => {
                self.state = State::Leaving(self.send(cx, 0));
            }
            _ => self.give_up(cx),
        }
    }

    /// Counts as unregistered, whatever the network thinks.
    pub fn give_up(&mut self, cx: &mut Context) {
        self.state = State::Off;
        cx.sip.endpoint.keep_alive(cx.now, cx.sip.flow, None);
        cx.step(None, Step::Connection, StepState::Skipped, "logged off");
        cx.step(None, Step::Registration, StepState::Skipped, "logged off");
        self.show(cx, RegistrationState::Unregistered, "Logged off");
    }

    fn show(&mut self, cx: &mut Context, state: RegistrationState, message: impl AsRef<str>) {
        if std::mem::replace(&mut self.shown, state) != state {
            cx.emit(None, Kind::Registration { state }, message);
        }
    }

    fn send(&mut self, cx: &mut Context, expires: u32) -> TransactionId {
        let identity = &cx.config.user.public_id;
        let mut request = match &self.latest {
            Some(latest) => sip::follow_up(latest),
            None => {
                let registrar = format!("sip:{}", identity.host());
                sip::new_request(Method::Register, registrar, identity, identity, &mut cx.rng)
                    .with("Supported", "path, timer")
                    .with("Allow", sip::ALLOW)
            }
        };
        let tags = feature_tags(&cx.config.services.keys().copied().collect::<Vec<_>>());
        request.remove("Contact");
        request.remove("Expires");
        request.add("Contact", format!("<{}>;+sip.instance=\"<{}>\";{tags}", cx.sip.contact_uri(), cx.client_id));
        request.add("Expires", expires);
        self.latest = Some(request.clone());
        cx.sip.send(cx.now, request, std::mem::replace(&mut self.ticket, Ticket::Background))
    }

    pub fn advance(&mut self, cx: &mut Context, logging_off: bool) {
        let in_doubt = std::mem::take(&mut cx.sip.in_doubt);
        match self.state {
            State::Waiting(at) if at <= cx.now.instant => self.connect(cx),
            State::Registered { refresh_at } if in_doubt && self.check_at < refresh_at => {
                self.state = State::Registered { refresh_at: self.check_at };
                self.check_at = self.check_at.max(cx.now.instant) + BETWEEN_CHECKS;
                cx.stir();
            }
            State::Registered { refresh_at } if refresh_at <= cx.now.instant => {
                self.state = State::Refreshing(self.send(cx, self.expires));
            }
            State::Registering(id) | State::Refreshing(id) => {
                if let Some(answer) = cx.sip.answer(id) {
                    self.answered(cx, answer);
                }
            }
            State::Leaving(id) if cx.sip.answer(id).is_some() => self.give_up(cx),
            _ => {}
        }
        // A core that refuses this subscription still serves us, so its end is no news.
        self.watcher.advance(cx, self.lease());
        if !logging_off && self.watcher.is_due(self.lease(), cx.now) {
            let identity = cx.sip.identity.clone();
            let request = (cx.sip.initial(Method::Subscribe, &identity))
                .with("Contact", format!("<{}>", cx.sip.contact_uri()))
                .with("Event", "reg")
                .with("Accept", "application/reginfo+xml")
                .with("Expires", USUAL_EXPIRES);
            self.watcher.start(cx, request, self.lease(), Ticket::Background);
        }
    }

    fn answered(&mut self, cx: &mut Context, answer: Answer) {
        let refreshing = matches!(self.state, State::Refreshing(_));
        let response = match answer {
            Ok(response) if response.is_success() => return self.accepted(cx, &response, refreshing),
            Ok(response) => response,
            Err(failure @ (sip::Failure::Timeout | sip::Failure::Transport | sip::Failure::Overloaded)) => {
                if refreshing {
                    return self.lost(cx, &failure.to_string());
                }
                let message = format!("the proxy {} is unreachable ({failure}): check sip.proxy", cx.config.sip.proxy);
                return self.fail(cx, Step::Registration, Fault::timeout(message), Some(Duration::ZERO));
            }
            Err(failure) => {
                let is_refused = matches!(failure, sip::Failure::WrongPassword { .. });
                // A core that restarts between its challenge and our answer refuses credentials that are right.
                let may_be_right =
                    is_refused && self.lease != Lease::default() && !std::mem::replace(&mut self.was_refused, true);
                self.wants_password = is_refused && !may_be_right && cx.config.aka.is_none();
                let message = if is_refused && cx.config.aka.is_some() {
                    "the server refused our credentials: check user.private_id and [aka]".into()
                } else {
                    failure.to_string()
                };
                let fault = Fault { message, ..failure.into() };
                return self.fail(cx, Step::Registration, fault, may_be_right.then_some(Duration::ZERO));
            }
        };
        let fault = Fault::from(&response);
        let (refusal, retry_after) = (&fault.message, response.retry_after().unwrap_or_default());
        match (response.status(), response.number("Min-Expires")) {
            (423, Some(least)) if least > self.expires => {
                self.expires = least;
                let id = self.send(cx, least);
                self.state = if refreshing { State::Refreshing(id) } else { State::Registering(id) };
            }
            (401 | 407, _) => {
                self.wants_password = cx.config.user.password.is_none();
                let message = if self.wants_password && cx.config.aka.is_none() {
                    "a password is needed: set user.password, or [aka] for a USIM".into()
                } else {
                    format!("{refusal}, and we cannot answer the challenge: set user.password, or [aka]")
                };
                self.fail(cx, Step::Registration, Fault { message, ..fault }, None);
            }
            // A core that is only busy still holds our binding, so service goes on.
            (480 | 486 | 503 | 600, _) if refreshing && cx.now.instant + retry_after < self.valid_until => {
                self.check_at =
                    self.valid_until.min(cx.now.instant + retry_after + self.backoff.next_wait(&mut cx.rng));
                self.state = State::Registered { refresh_at: self.check_at };
                cx.notice(Level::Warning, format!("The registration holds, but was not refreshed: {refusal}"));
            }
            (status, _) if matches!(status, 408 | 480 | 486 | 500..=504 | 600) || response.retry_after().is_some() => {
                self.fail(cx, Step::Registration, fault, Some(retry_after));
            }
            _ if refreshing => self.lost(cx, refusal),
            _ => {
                let message = format!("{refusal}: check user.public_id, user.private_id and the password");
                let wait = (self.lease != Lease::default()).then_some(AFTER_REFUSAL);
                self.fail(cx, Step::Registration, Fault { message, ..fault }, wait);
            }
        }
    }

    fn accepted(&mut self, cx: &mut Context, response: &Response, refreshing: bool) {
        // The 200 lists the bindings of all the user's devices.
        let instance = format!("<{}>", cx.client_id);
        let binding = (response.addresses("Contact").find(|contact| is_our_contact(cx, &contact.uri)))
            .or_else(|| response.addresses("Contact").find(|it| it.params.get("+sip.instance") == Some(&instance)));
        let granted = binding.and_then(|it| it.params.number("expires")).or(response.expires()).unwrap_or(3600);
        let granted = granted.min(self.expires).max(2);
        self.valid_until = cx.now.instant + sip::lifetime(granted);
        self.state = State::Registered { refresh_at: cx.now.instant + refresh_after(granted) };
        self.lease = self.lease.next(!refreshing);
        self.backoff.reset();
        (self.fault, self.was_refused) = (None, false);

        cx.sip.service_route = response.list("Service-Route").map(str::to_owned).collect();
        let configured = &cx.config.user.public_id;
        let associated: Vec<_> = response.addresses("P-Associated-URI").filter_map(|it| it.identity()).collect();
        // An identity that the list leaves out is barred.
        cx.sip.identity = associated.first().filter(|_| !associated.contains(configured)).unwrap_or(configured).clone();
        cx.sip.endpoint.keep_alive(cx.now, cx.sip.flow, cx.config.sip.keep_alive);

        let identity = cx.sip.identity.clone();
        cx.step(None, Step::Registration, StepState::Passed, format!("as {identity}"));
        self.show(cx, RegistrationState::Registered, format!("Registered as {identity}"));
        cx.stir();
    }

    /// Takes a NOTIFY of the `reg` subscription, in which the network can end our registration (5.1.1.7).
    pub fn notify(&mut self, cx: &mut Context, incoming: &Incoming) -> bool {
        if !self.watcher.matches(incoming) {
            return false;
        }
        if !self.watcher.notify(cx, incoming) || self.lease().is_none() {
            return true;
        }
        let Some(contact) = our_contact(cx, incoming.request.body()) else { return true };
        let (now, seconds) = (cx.now.instant, |name| contact.attribute(name)?.trim().parse::<u32>().ok());
        match (has_ended(&contact), contact.attribute("event").unwrap_or("terminated")) {
            (true, "rejected") => {
                let message = "the network has ended it for good: ask its operator, then register again";
                self.fail(cx, Step::Registration, Fault::failed(message), None);
            }
            (true, event) => {
                self.calm_at = self.calm_at.max(now + sip::lifetime(seconds("retry-after").unwrap_or(0)));
                self.lost(cx, &format!("the network ended the registration ({event})"));
            }
            // The network wants to authenticate us again (5.1.1.5.2).
            (false, "shortened") => {
                if let (State::Registered { refresh_at }, Some(left)) = (&mut self.state, seconds("expires")) {
                    *refresh_at = (now + refresh_after(left)).min(*refresh_at);
                    self.valid_until = now + sip::lifetime(left);
                }
            }
            (false, _) => {}
        }
        true
    }

    pub fn deadline(&self) -> Option<Instant> {
        let own = match self.state {
            State::Waiting(at) | State::Registered { refresh_at: at } => Some(at),
            _ => None,
        };
        earliest([own, self.watcher.deadline()])
    }
}

fn is_our_contact(cx: &Context, uri: &str) -> bool {
    SipUri::parse(uri)
        .zip(SipUri::parse(&cx.sip.contact_uri()))
        .is_some_and(|(theirs, ours)| theirs.same_address(&ours))
}

/// TS 24.229 5.1.1.4.1.
fn refresh_after(granted: u32) -> Duration {
    sip::lifetime(if granted > 1200 { granted - 600 } else { granted / 2 })
}

/// Our contact in a reginfo document (RFC 3680 5): under an identity for which it is active, if there is one.
fn our_contact(cx: &Context, reginfo: &[u8]) -> Option<Element> {
    let root = Element::parse(reginfo).ok()?;
    let is_ours = |contact: &&Element| contact.child("uri").is_some_and(|uri| is_our_contact(cx, uri.text.trim()));
    root.all("registration/contact").into_iter().filter(is_ours).min_by_key(|contact| has_ended(contact)).cloned()
}

fn has_ended(contact: &Element) -> bool {
    contact.attribute("state") == Some("terminated")
}
