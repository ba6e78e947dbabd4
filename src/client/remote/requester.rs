//! Asking another user to select a group or to call one (TS 24.379 10.1.4.2.1, 10.1.5.2.1).

use std::{collections::BTreeMap, time::Instant};

use super::Errand;
use crate::{
    action::Change,
    base::{GroupId, Uri, UserId},
    client::{
        account::Scope,
        outcome::{Fault, Outcome, Ticket, success},
        presence::{Presences, Topic},
        signalling::Incoming,
    },
    event::{Failure, Level},
    sip::TransactionId,
    wire::{
        documents::{self, Info, Permission, RequestType, ResponseType},
        sip::Message,
    },
};

#[derive(Default)]
pub struct Requester {
    requests: Vec<Request>,
    /// What each user last confirmed selecting.
    confirmed: BTreeMap<UserId, GroupId>,
}

struct Request {
    errand: Errand,
    user: UserId,
    group: GroupId,
    ticket: Ticket,
    stage: Stage,
}

#[derive(Clone, Copy)]
enum Stage {
    /// Finding out whether the user is affiliated. With `force`, the profile does not stop the next stage.
    Verifying {
        step: Ticket,
        force: bool,
    },
    Affiliating {
        step: Ticket,
    },
    /// The report may overtake the response.
    Sent {
        transaction: TransactionId,
        until: Instant,
    },
}

impl Requester {
    pub fn confirmed(&self) -> &BTreeMap<UserId, GroupId> {
        &self.confirmed
    }

    pub fn ask(&mut self, scope: &mut Scope, errand: Errand, user: UserId, group: GroupId, ticket: Ticket) {
        let stage = send(scope, errand, &user, &group, ticket);
        self.requests.push(Request { errand, user, group, ticket, stage });
    }

    /// Asks once the user is known to be affiliated, affiliating them if need be (10.1.5.2.1 step 2).
    pub fn verify_and_ask(
        &mut self,
        scope: &mut Scope,
        presences: &mut Presences,
        (errand, user, group): (Errand, UserId, GroupId),
        force: bool,
        ticket: Ticket,
    ) {
        let step = scope.step_of(ticket);
        presences.subscribe(scope, Topic::Groups, &user, false, step);
        self.requests.push(Request { errand, user, group, ticket, stage: Stage::Verifying { step, force } });
    }

    /// Takes a report. It need not name its sender, so an identity only tells apart requests that are otherwise alike.
    pub fn report(&mut self, scope: &mut Scope, incoming: &Incoming, kind: ResponseType, info: &Info) {
        let group = scope.group_in(info);
        let asserted = incoming.request.addresses("P-Asserted-Identity").filter_map(|address| address.identity());
        let senders: Vec<Uri> = info.calling_user.clone().map(Into::into).into_iter().chain(asserted).collect();
        let fits = |request: &Request| {
            matches!(request.stage, Stage::Sent { .. })
                && (request.errand == Errand::Select) == (kind == ResponseType::GroupSelectionChange)
                && group.as_ref().is_none_or(|group| *group == request.group)
        };
        let named = |request: &Request| senders.iter().any(|sender| sender.as_str() == request.user.as_str());
        // A public user identity often shares its user part with the MCPTT ID.
        let alike = |request: &Request| senders.iter().any(|sender| sender.user_part() == request.user.user_part());
        // One that does name another user answers an earlier request, or one from another device of ours.
        let is_signed = info.calling_user.as_ref().is_some_and(|user| *user != scope.account().id);
        let candidates = self.requests.iter().enumerate().filter(|(_, it)| fits(it) && (!is_signed || alike(it)));
        let best = candidates.min_by_key(|(_, request)| (!named(request), !alike(request))).map(|(place, _)| place);
        let succeeded = info.outcome == Some(documents::Outcome::Success);
        let Some(Request { errand, user, group, ticket, .. }) = best.map(|place| self.requests.remove(place)) else {
            let who = scope.directory().someone(info.calling_user.as_ref());
            let what = if succeeded { "success" } else { "failure" };
            return scope.remark(Level::Info, format!("{who} reported the {what} of a request that is no longer open"));
        };
        scope.sip.attribute(incoming.request.call_id(), ticket);
        let (who, name) = (scope.directory().users.name(&user), scope.directory().groups.name(&group));
        let outcome = match (errand, succeeded) {
            (Errand::Select, true) => {
                self.confirmed.insert(user, group);
                success(format!("{who} now has {name} selected"))
            }
            (Errand::Select, false) => Err(Fault::failed(format!("{who} reports failure: {name} is not selected"))),
            (Errand::Call { .. }, true) => success(format!("{who} has called {name}")),
            (Errand::Call { .. }, false) => Err(Fault::failed(format!("{who} reports failure: {name} was not called"))),
        };
        scope.finish(ticket, outcome);
    }

    pub fn advance(&mut self, scope: &mut Scope, presences: &mut Presences) {
        self.requests.retain_mut(|request| match request.advance(scope, presences) {
            Ok(()) => true,
            Err(fault) => {
                scope.finish(request.ticket, Outcome::Err(fault));
                false
            }
        });
    }

    pub fn deadline(&self) -> Option<Instant> {
        let until = |request: &Request| match request.stage {
            Stage::Sent { until, .. } => Some(until),
            _ => None,
        };
        self.requests.iter().filter_map(until).min()
    }
}

impl Request {
    fn advance(&mut self, scope: &mut Scope, presences: &mut Presences) -> Result<(), Fault> {
        let Self { errand, user, group, ticket, stage } = self;
        let names = |scope: &Scope| (scope.directory().users.name(user), scope.directory().groups.name(group));
        match *stage {
            Stage::Verifying { step, force } => {
                let Some(_) = scope.outcome(step).transpose()? else { return Ok(()) };
                if presences.is_affiliated(user, group) {
                    *stage = send(scope, *errand, user, group, *ticket);
                    return Ok(());
                }
                if !force {
                    let (who, name) = names(scope);
                    let allowed = scope.directory().require(Permission::AffiliateOthers);
                    allowed.map_err(|fault| fault.during(format!("{who} is not affiliated to {name}")))?;
                }
                let step = scope.step_of(*ticket);
                presences.affiliate(scope, user, Change::Add, std::slice::from_ref(group), step);
                *stage = Stage::Affiliating { step };
            }
            Stage::Affiliating { step } => match scope.outcome(step) {
                None => {}
                Some(Ok(_)) => *stage = send(scope, *errand, user, group, *ticket),
                Some(Err(fault)) => {
                    let ((who, name), refused) = (names(scope), matches!(fault.failure, Failure::Rejected { .. }));
                    return Err(fault.during(match refused {
                        true => format!("You are not authorised to make {who} call {name}"),
                        false => format!("{who} cannot be affiliated to {name}"),
                    }));
                }
            },
            Stage::Sent { transaction, until } => {
                if let Some(Err(fault)) = scope.accepted(transaction) {
                    return Err(fault.during(format!("The request to {} failed", names(scope).0)));
                }
                if until <= scope.now.instant {
                    let seconds = scope.config.timeouts.outcome.as_secs_f32();
                    return Err(Fault::timeout(format!("{} did not report back within {seconds} s", names(scope).0)));
                }
            }
        }
        Ok(())
    }
}

fn send(scope: &mut Scope, errand: Errand, user: &UserId, group: &GroupId, ticket: Ticket) -> Stage {
    let (request_type, notify_remote_user) = match errand {
        Errand::Select => (RequestType::GroupSelectionChange, None),
        Errand::Call { notify } => (RequestType::RemoteGroupCall, Some(notify)),
    };
    let info = Info { request_type: Some(request_type), notify_remote_user, ..errand.about(scope, group) };
    let transaction = scope.send_to_user(user, &info, ticket);
    Stage::Sent { transaction, until: scope.now.instant + scope.config.timeouts.outcome }
}
