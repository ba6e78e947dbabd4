//! Service authorisation and settings (TS 24.379 7.2.1A to 7.2.3), with the upload of the CSK.

use std::time::{Duration, Instant};

use super::{
    account::Scope,
    keys::{self, Sealing},
    lease::Lease,
    outcome::{Answer, Fault, Ticket, success},
};
use crate::{
    base::{AnswerMode, Backoff, Secret},
    event::{Failure, Step, StepState},
    sip::{Publication, Published, TransactionId},
    view::Trouble,
    wire::{
        body::Part,
        documents::{Info, PocSettings},
        sip::{FOREVER, Message, Method},
    },
};

/// What a PUBLISH tells the server. When any of it changes, another goes.
#[derive(Clone, PartialEq)]
struct Settings {
    token: Option<Secret>,
    answer_mode: AnswerMode,
    profile_index: u32,
}

impl Settings {
    fn of(scope: &Scope) -> Self {
        let account = scope.account();
        let profile_index = account.directory.profile().map(|profile| profile.index).or(account.default_profile);
        Self {
            token: account.token.clone(),
            answer_mode: account.answer_mode,
            profile_index: profile_index.unwrap_or(1),
        }
    }
}

#[derive(Default)]
enum Stage {
    #[default]
    Idle,
    Sealing(Sealing),
    Sent(TransactionId),
    /// With no time, we wait for a new registration or new settings.
    Failed(Fault, Option<Instant>),
    LoggingOff(Option<TransactionId>),
}

#[derive(Default)]
pub struct Authorisation {
    stage: Stage,
    publication: Publication,
    /// The registration, and the settings, of the last attempt.
    basis: Option<(Lease, Settings)>,
    lease: Lease,
    has_ever_held: bool,
    backoff: Backoff,
    /// Who waits for new settings to be accepted.
    waiting: Vec<Ticket>,
    /// The server has refused our token or our keys, so fresh ones may help.
    pub wants_new_credentials: bool,
}

impl Authorisation {
    /// Why the service is not authorised, unless an attempt is under way.
    pub fn fault(&self) -> Option<&Fault> {
        match &self.stage {
            Stage::Failed(fault, _) => Some(fault),
            _ => None,
        }
    }

    pub fn is_refused(&self) -> bool {
        matches!(self.stage, Stage::Failed(_, None))
    }

    pub fn is_busy(&self) -> bool {
        matches!(self.stage, Stage::Sealing(_) | Stage::Sent(_) | Stage::LoggingOff(Some(_)))
    }

    pub fn set_answer_mode(&mut self, scope: &mut Scope, mode: AnswerMode, ticket: Ticket) {
        scope.account_mut().answer_mode = mode;
        self.waiting.push(ticket);
    }

    pub fn log_off(&mut self, scope: &mut Scope, ticket: Ticket) {
        let may_be_held = scope.account().standing.is_some() || matches!(self.stage, Stage::Sent(_));
        self.stage = Stage::LoggingOff(may_be_held.then(|| {
            let request = self.publication.prepare(scope.request(Method::Publish).with("Event", "poc-settings"), 0);
            scope.send(request, Vec::new(), ticket)
        }));
        self.publication = Publication::default();
        scope.step_in_service(Step::Authorisation, StepState::Skipped, "logged off");
    }

    /// `registration` is the lease that ours rests on.
    pub fn advance(&mut self, scope: &mut Scope, registration: Option<Lease>) {
        let (settings, now) = (Settings::of(scope), scope.now);
        let same_epoch = registration.zip(self.basis.as_ref()).is_some_and(|(new, (old, _))| new.epoch == old.epoch);
        if !same_epoch {
            (self.stage, self.basis, scope.account_mut().standing) = (Stage::Idle, None, None);
        }
        let Some(registration) = registration else {
            return scope.finish_all(self.waiting.drain(..), &Err(Fault::timeout("The registration was lost first")));
        };
        match &self.stage {
            Stage::LoggingOff(transaction) => {
                self.stage = Stage::LoggingOff(transaction.filter(|id| scope.sip.answer(*id).is_none()));
            }
            Stage::Sealing(work) => match scope.result_of(work) {
                Some(Ok(message)) => self.publish(scope, Some(keys::mikey_part(scope, message))),
                Some(Err(error)) => self.fail(scope, Fault::failed(error.to_string()), None),
                None => {}
            },
            Stage::Sent(transaction) => {
                if let Some(answer) = scope.sip.answer(*transaction) {
                    self.answered(scope, answer);
                    scope.stir();
                }
            }
            Stage::Idle | Stage::Failed(..) => {
                let basis = Some((registration, settings));
                if self.basis != basis || now.has_reached(self.deadline()) {
                    self.basis = basis;
                    self.begin(scope);
                } else if !self.waiting.is_empty() {
                    let mode = if scope.account().answer_mode == AnswerMode::Manual {
                        "ring"
                    } else {
                        "are answered automatically"
                    };
                    let outcome = self.fault().cloned().map_or(success(format!("Calls now {mode}")), Err);
                    scope.finish_all(self.waiting.drain(..), &outcome);
                }
            }
        }
    }

    fn begin(&mut self, scope: &mut Scope) {
        if scope.account().standing.is_some() {
            return self.publish(scope, None);
        }
        scope.step_in_service(Step::Authorisation, StepState::Running, "");
        match keys::seal_csk(scope, &scope.account().psi.clone()) {
            Some(work) => self.stage = Stage::Sealing(work),
            None => self.publish(scope, None),
        }
    }

    fn publish(&mut self, scope: &mut Scope, csk: Option<Part>) {
        let Settings { token, answer_mode, profile_index } = Settings::of(scope);
        let (client, automatic_answer) = (scope.client_id.clone(), answer_mode == AnswerMode::Automatic);
        // Some servers want the token in every PUBLISH. Without one, this is the form that only sets (7.2.3).
        let request_uri = token.is_none().then(|| scope.account().id.clone().into());
        let info = Info { access_token: token, request_uri, client_id: Some(client.clone()), ..Info::default() };
        let settings = PocSettings { client, automatic_answer, profile_index: Some(profile_index) };
        let parts = [scope.part(&info), scope.part(&settings)].into_iter().chain(csk).collect();
        let request = self.publication.prepare(scope.request(Method::Publish).with("Event", "poc-settings"), FOREVER);
        self.stage =
            Stage::Sent(scope.send(request, parts, self.waiting.first().copied().unwrap_or(Ticket::Background)));
    }

    fn answered(&mut self, scope: &mut Scope, answer: Answer) {
        let was_held = scope.account().standing.is_some();
        let response = match answer {
            Ok(response) => response,
            Err(failure) => return self.fail(scope, failure.into(), Some(Duration::ZERO)),
        };
        match self.publication.on_response(scope.now, &response) {
            Published::Accepted => {
                (self.stage, self.has_ever_held, self.lease) = (Stage::Idle, true, self.lease.next(!was_held));
                self.backoff.reset();
                scope.sip.has_been_served = true;
                scope.account_mut().standing = Some(self.lease);
                let detail = format!("{} as {}", scope.service, scope.account().id);
                scope.step_in_service(Step::Authorisation, StepState::Passed, detail);
            }
            // The server may have lost all that it held for us, our CSK included: start afresh.
            published if was_held || published == Published::Retry => {
                scope.account_mut().standing = None;
                self.begin(scope);
            }
            _ => {
                let passing = matches!(response.status(), 408 | 480 | 486 | 500..=504) || self.has_ever_held;
                let wait = response.retry_after().or(passing.then_some(Duration::ZERO));
                self.fail(scope, Fault::from(&response), wait);
            }
        }
    }

    fn fail(&mut self, scope: &mut Scope, mut fault: Fault, least_wait: Option<Duration>) {
        let advice = match (&fault.failure, fault.warning_code()) {
            (_, Some(136 | 139 | 140)) => "check the KMS or security.csk, and the service ID",
            (Failure::Rejected { status: 401 | 403, .. }, _) => "check the access token and the service ID",
            _ => "check the service's psi, and that its server is running",
        };
        self.wants_new_credentials |=
            self.has_ever_held && matches!(fault.failure, Failure::Rejected { status: 401 | 403 | 488, .. });
        fault.message = format!("{} failed with {}: {advice}", scope.service, fault.message);
        let retry_at = least_wait.map(|least| scope.now.instant + least + self.backoff.next_wait(&mut scope.rng));
        let service = Some(scope.service);
        scope.account_mut().standing = None;
        scope.trouble(service, Step::Authorisation, Trouble { message: fault.message.clone(), retry_at });
        self.stage = Stage::Failed(fault, retry_at);
    }

    pub fn deadline(&self) -> Option<Instant> {
        match self.stage {
            Stage::Idle => self.publication.deadline().filter(|_| self.basis.is_some()),
            Stage::Failed(_, retry_at) => retry_at,
            _ => None,
        }
    }
}
