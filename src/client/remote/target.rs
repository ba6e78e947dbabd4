//! Selecting or calling a group because another user asks (TS 24.379 10.1.4.2.2, 10.1.5.2.2).

use super::Errand;
use crate::{
    action::Change,
    base::{GroupId, UserId},
    client::{
        account::Scope,
        call::{Calls, Plan},
        outcome::{Fault, Ticket},
        presence::{Presences, Topic},
        selection,
        signalling::{Incoming, Refusal},
    },
    event::Level,
    sip::TransactionId,
    wire::{
        documents::{Info, Outcome, ResponseType},
        sip::Message,
    },
};

const MOST_ORDERS: usize = 32;
/// The warning with which a server refuses the call of a user who is not affiliated.
const NOT_AFFILIATED: u16 = 120;

#[derive(Default)]
pub struct Target {
    orders: Vec<Order>,
}

struct Order {
    errand: Errand,
    by: Option<UserId>,
    group: GroupId,
    /// The Resource-Priority that the requester wants for the call.
    priority: Option<String>,
    stage: Stage,
}

#[derive(Clone, Copy)]
enum Stage {
    Affiliating(Ticket),
    Ready,
    Calling { step: Ticket, affiliated: bool },
    Reporting(TransactionId),
}

impl Target {
    pub fn receive(
        &mut self,
        scope: &mut Scope,
        presences: &mut Presences,
        incoming: &Incoming,
        errand: Errand,
        info: &Info,
    ) -> Result<(), Refusal> {
        let group = scope.group_in(info);
        let group = group.ok_or_else(|| Refusal::new(400, "it names no group"))?;
        if self.orders.len() >= MOST_ORDERS {
            return Err(Refusal::new(486, "too many remote requests are under way"));
        }
        let asserted = || incoming.request.address("P-Asserted-Identity")?.identity().map(Into::into);
        let by = info.calling_user.clone().or_else(asserted);
        if errand == (Errand::Call { notify: true }) {
            let (who, name) = (scope.directory().someone(by.as_ref()), scope.directory().groups.name(&group));
            scope.notice(Level::Info, format!("{who} is making you call {name}"));
        }
        let stage = match errand == Errand::Select && info.affiliation_required == Some(true) {
            true => affiliate(scope, presences, info.calling_group.as_ref().unwrap_or(&group)),
            false => Stage::Ready,
        };
        self.orders.push(Order { errand, by, group, priority: info.remote_call_priority.clone(), stage });
        Ok(())
    }

    pub fn advance(&mut self, scope: &mut Scope, presences: &mut Presences, calls: &mut Calls) {
        // Selections take effect in the order of their arrival, so that the latest one stands.
        let mut one_is_due = false;
        self.orders.retain_mut(|order| {
            let is_selection = order.errand == Errand::Select;
            if is_selection && one_is_due && matches!(order.stage, Stage::Ready) {
                return true;
            }
            let goes_on = order.advance(scope, presences, calls);
            one_is_due |= is_selection && goes_on && matches!(order.stage, Stage::Affiliating(_));
            goes_on
        });
    }
}

fn affiliate(scope: &mut Scope, presences: &mut Presences, group: &GroupId) -> Stage {
    let step = scope.step_of(Ticket::Background);
    presences.change_confirmed(scope, Topic::Groups, Change::Add, group.clone().into(), step);
    Stage::Affiliating(step)
}

impl Order {
    /// False once it is done.
    fn advance(&mut self, scope: &mut Scope, presences: &mut Presences, calls: &mut Calls) -> bool {
        let result = match self.stage {
            Stage::Ready => self.carry_out(scope, presences, calls, false),
            Stage::Affiliating(step) => match scope.outcome(step) {
                Some(Ok(_)) => self.carry_out(scope, presences, calls, true),
                failed => failed.map(|outcome| outcome.map(drop)),
            },
            Stage::Calling { step, affiliated } => match scope.outcome(step) {
                Some(Err(fault)) if !affiliated && fault.warning_code() == Some(NOT_AFFILIATED) => {
                    self.stage = affiliate(scope, presences, &self.group);
                    None
                }
                outcome => outcome.map(|outcome| outcome.map(drop)),
            },
            Stage::Reporting(transaction) => {
                let Some(answer) = scope.accepted(transaction) else { return true };
                if let (Err(fault), true) = (answer, self.may_be_shown()) {
                    let who = scope.directory().someone(self.by.as_ref());
                    scope.notice(Level::Warning, fault.during(format!("{who} did not get our report")).message);
                }
                return false;
            }
        };
        result.is_none_or(|result| self.report(scope, result))
    }

    fn may_be_shown(&self) -> bool {
        self.errand != Errand::Call { notify: false }
    }

    /// Gives the result, unless that is still to come.
    fn carry_out(
        &mut self,
        scope: &mut Scope,
        presences: &Presences,
        calls: &mut Calls,
        affiliated: bool,
    ) -> Option<Result<(), Fault>> {
        if self.errand == Errand::Select {
            return Some(selection::select_for(scope, &self.group, self.by.as_ref()));
        }
        if calls.is_in(scope.service, &self.group) {
            return Some(Ok(()));
        }
        let step = scope.step_of(Ticket::Background);
        let plan = Plan {
            hidden: !self.may_be_shown(),
            remotely_initiated: true,
            priority: self.priority.clone(),
            ..Plan::group(scope, presences, self.group.clone())
        };
        self.stage = Stage::Calling { step, affiliated };
        scope.directory().usable(&self.group).and_then(|()| calls.place(scope, plan, step)).err().map(Err)
    }

    /// False if there is nobody to report to.
    fn report(&mut self, scope: &mut Scope, result: Result<(), Fault>) -> bool {
        let (response_type, what) = match self.errand {
            Errand::Select => (ResponseType::GroupSelectionChange, "change your selected group to"),
            Errand::Call { .. } => (ResponseType::RemoteGroupCall, "make you call"),
        };
        if let (Err(fault), true) = (&result, self.may_be_shown()) {
            let (who, name) = (scope.directory().someone(self.by.as_ref()), scope.directory().groups.name(&self.group));
            scope.notice(Level::Warning, format!("{who} failed to {what} {name}: {}", fault.message));
        }
        let Some(by) = &self.by else { return false };
        let outcome = Some(if result.is_ok() { Outcome::Success } else { Outcome::Fail });
        let info = Info { response_type: Some(response_type), outcome, ..self.errand.about(scope, &self.group) };
        self.stage = Stage::Reporting(scope.send_to_user(by, &info, Ticket::Background));
        true
    }
}
