//! The GMKs of our groups (TS 24.481 7.7). Services that share an identity share these, so each is opened once.

use std::collections::BTreeMap;

use super::{
    account::Scope,
    context::{Context, Work},
};
use crate::{
    base::{GroupId, Service, UserId},
    event::Level,
    security::{Key, Purpose, mikey},
    wire::documents::KeyPayload,
};

/// For one group: the present key, its predecessors and its successors.
const MOST_GMKS: usize = 8;
/// With thousands of groups, the rest wait, and leave the processors to signalling and speech.
const MOST_JOBS: usize = 2;

/// The member, and the group.
type Holder = (UserId, GroupId);
type Opened = Result<(Key, mikey::Parameters), mikey::Error>;

#[derive(Default)]
pub struct GroupKeys {
    /// In the order of their arrival.
    keys: BTreeMap<Holder, Vec<(Key, mikey::Parameters)>>,
    /// What each group's keys are opened from, so that a repeated NOTIFY costs nothing.
    sources: BTreeMap<Holder, Vec<KeyPayload>>,
    /// With the service that was sent them, and who must have signed them.
    queued: BTreeMap<Holder, (Service, String)>,
    jobs: BTreeMap<Holder, (Service, Work<Vec<Opened>>)>,
}

fn holder(scope: &Scope, group: &GroupId) -> Holder {
    (scope.account().id.clone(), group.clone())
}

/// The group's GMK for now: the one that came into force last.
pub fn gmk<'a>(scope: &'a Scope, group: &GroupId) -> Option<&'a Key> {
    let now = Some(scope.now.utc);
    let in_force = scope.group_keys.keys.get(&holder(scope, group))?.iter().filter(|(_, parameters)| {
        parameters.activation <= now && (parameters.expiry.is_none() || parameters.expiry > now)
    });
    in_force.max_by_key(|(_, parameters)| parameters.activation).map(|(key, _)| key)
}

/// Takes all the GMKs of a group, signed by `gms`.
pub fn receive(scope: &mut Scope, group: &GroupId, mut payloads: Vec<KeyPayload>, gms: String) {
    let (holder, service) = (holder(scope, group), scope.service);
    payloads.drain(..payloads.len().saturating_sub(MOST_GMKS));
    if scope.account().key_material.is_some() && scope.group_keys.sources.get(&holder) != Some(&payloads) {
        scope.group_keys.sources.insert(holder.clone(), payloads);
        scope.group_keys.queued.insert(holder, (service, gms));
    }
}

/// Drops the keys of a group that this service no longer has, unless the other still does.
pub fn forget(scope: &mut Scope, group: &GroupId) {
    if !scope.accounts.values().any(|account| account.directory.groups.contains(group)) {
        let holder = holder(scope, group);
        let GroupKeys { keys, sources, queued, jobs } = &mut scope.group_keys;
        keys.remove(&holder);
        sources.remove(&holder);
        queued.remove(&holder);
        jobs.remove(&holder);
    }
}

pub fn advance(cx: &mut Context) {
    for (holder, (service, work)) in std::mem::take(&mut cx.group_keys.jobs) {
        match cx.result_of(&work) {
            Some(opened) => store(&mut cx.scope(service), holder, opened),
            None => drop(cx.group_keys.jobs.insert(holder, (service, work))),
        }
    }
    while cx.group_keys.jobs.len() < MOST_JOBS && !cx.group_keys.queued.is_empty() && start_next(cx).is_some() {}
}

/// The selected groups go first, since they are called first.
fn start_next(cx: &mut Context) -> Option<()> {
    let GroupKeys { sources, queued, .. } = &mut cx.group_keys;
    let mut selected = cx.accounts.values().filter_map(|it| Some((it.id.clone(), it.directory.selected.clone()?)));
    let (holder, (service, gms)) = selected.find_map(|it| queued.remove_entry(&it)).or_else(|| queued.pop_first())?;
    let (material, payloads) = (cx.accounts.get(&service)?.key_material.clone()?, sources.get(&holder)?.clone());
    let time = cx.now.utc;
    let open = move |payload: KeyPayload| {
        let received = mikey::open(&material, &payload.message, Purpose::Gmk, &[&gms], time)?;
        let given = received.parameters.unwrap_or_default();
        Ok((received.key, mikey::Parameters { activation: payload.activation.or(given.activation), ..given }))
    };
    let work = cx.spawn(move || payloads.into_iter().map(open).collect());
    cx.group_keys.jobs.insert(holder, (service, work));
    Some(())
}

fn store(scope: &mut Scope, holder: Holder, opened: Vec<Opened>) {
    if let Some(error) = opened.iter().find_map(|result| result.as_ref().err()) {
        // New identity keys may open the same message.
        if !scope.group_keys.queued.contains_key(&holder) {
            scope.group_keys.sources.remove(&holder);
        }
        let name = scope.directory().groups.name(&holder.1);
        scope.notice(Level::Error, format!("Refused a key for {name}: {error}"));
    }
    let keys: Vec<_> = opened.into_iter().flatten().collect();
    if !keys.is_empty() {
        scope.group_keys.keys.insert(holder, keys);
    }
    scope.stir();
}

impl GroupKeys {
    pub fn is_busy(&self) -> bool {
        !self.jobs.is_empty() || !self.queued.is_empty()
    }
}
