//! Following the CMS's and the GMS's documents by `xcap-diff` subscriptions (TS 24.484 6.3.13, TS 24.481 6.3.13).

use std::{
    collections::BTreeSet,
    time::{Duration, Instant},
};

use super::{
    account::Scope,
    group_keys,
    keys::{self, Sealing},
    outcome::Ticket,
    provisioning::{Fetched, Provisioning, Server},
    selection,
    signalling::{Incoming, Refusal},
    watcher::Watcher,
};
use crate::{
    base::{GroupId, Uri, earliest},
    event::Level,
    wire::{
        body::Part,
        documents::{
            Document, DocumentError, GroupDocument, Info, ResourceList, ServiceConfiguration, UeConfiguration,
            UserProfile, XcapDiff, XcapPath,
        },
        sip::{Message, Method},
    },
};

/// How long a subscription has to name its documents, before they are fetched without it.
const PATIENCE: Duration = Duration::from_secs(2);
/// Keeps a SUBSCRIBE and its NOTIFY to a size that proxies pass.
const GROUPS_PER_SUBSCRIPTION: usize = 16;
const EXPIRES: u32 = 3600;

/// One subscription, and the documents that it is for.
struct Watch {
    server: Server,
    paths: Vec<XcapPath>,
    watcher: Watcher,
    sealing: Option<Sealing>,
    /// Present until the first NOTIFY, or until we stop waiting for one.
    unheard_until: Option<Instant>,
    is_ending: bool,
}

#[derive(Default)]
pub struct Documents {
    watches: Vec<Watch>,
    /// The groups that the watches cover.
    groups: BTreeSet<GroupId>,
    /// The revision of the directory that `groups` was drawn from.
    revision: Option<u64>,
    /// The paths of the documents that are being fetched.
    fetching: BTreeSet<String>,
    /// A failure to fetch has been shown since we were last at rest, so others like it are not.
    has_complained: bool,
    paused: bool,
}

impl Documents {
    pub fn new(scope: &Scope, provisioning: &Provisioning) -> Self {
        let (service, user) = (scope.service, scope.account().id.clone());
        let mut paths = vec![
            XcapPath::UeConfiguration { service, user: user.clone(), name: scope.client_id.to_string() },
            XcapPath::ServiceConfiguration { service },
        ];
        if scope.directory().profile().is_none() {
            paths.insert(1, XcapPath::UserProfile { service, user, index: scope.account().default_profile });
        }
        let watches = Vec::from_iter(provisioning.has(Server::Cms).then(|| Watch::new(Server::Cms, paths)));
        Self { watches, ..Self::default() }
    }

    pub fn follows(&self, server: Server) -> bool {
        self.watches.iter().any(|watch| watch.server == server)
    }

    /// Whether the first news from a server is still on its way.
    pub fn awaits(&self, server: Server) -> bool {
        let is_group = |path: &String| XcapPath::classify(path).is_some_and(|it| matches!(it, XcapPath::Group(_)));
        self.watches.iter().any(|watch| watch.server == server && watch.is_unheard())
            || self.fetching.iter().any(|path| is_group(path) == (server == Server::Gms))
    }

    /// Ends the subscriptions for a log-off. True once they have ended.
    pub fn pause(&mut self) -> bool {
        self.paused = true;
        self.watches.iter_mut().for_each(|watch| watch.watcher.unsubscribe(Ticket::Background));
        !self.watches.iter().any(|watch| watch.watcher.is_live())
    }

    pub fn resume(&mut self) {
        self.paused = false;
    }

    /// Takes a NOTIFY. False if it is for none of these subscriptions.
    pub fn notify(
        &mut self,
        scope: &mut Scope,
        provisioning: &mut Provisioning,
        incoming: &Incoming,
    ) -> Result<bool, Refusal> {
        let Some(watch) = self.watches.iter_mut().find(|watch| watch.watcher.matches(incoming)) else {
            return Ok(false);
        };
        // A server that was asked in clear answers in clear. Its keys are signed in themselves.
        let parts = match scope.open(incoming) {
            Err(_) if !scope.config.compat.protect_subscriptions => incoming.request.parts()?,
            parts => parts?,
        };
        let diff = XcapDiff::find(&parts)?;
        let counts = watch.watcher.notify(scope, incoming) && !watch.is_ending && !self.paused;
        let Some(XcapDiff { documents, keys, .. }) = diff.filter(|_| counts) else { return Ok(true) };
        let mut named = Vec::new();
        for change in documents {
            match (XcapPath::classify(&change.sel), &change.new_etag) {
                (Some(XcapPath::Group(group)), None) if change.previous_etag.is_some() => deleted(scope, &group),
                (_, etag) => named.extend(provisioning.fetch(scope.now, &change.sel, etag.as_deref())),
            }
        }
        if watch.unheard_until.take().is_some() {
            let is_named = |path: &XcapPath| named.iter().any(|other| is_same_document(path, other));
            let missing: Vec<_> = watch.paths.iter().filter(|path| !is_named(path)).cloned().collect();
            named.extend(fetch_unnamed(scope, provisioning, &missing));
        }
        self.fetching.extend(named.iter().map(ToString::to_string));
        let signer = scope.config.gms_identity.clone().unwrap_or_else(|| watch.target(scope).to_string());
        for entry in keys {
            if let Some(XcapPath::GroupKeys(group)) = XcapPath::classify(&entry.sel)
                && self.groups.contains(&group)
            {
                group_keys::receive(scope, &group, entry.payloads, signer.clone());
            }
        }
        Ok(true)
    }

    /// Takes what came of a fetch, whichever service asked for it. A document that cannot be read changes nothing.
    pub fn fetched(&mut self, scope: &mut Scope, path: &XcapPath, outcome: &Fetched) {
        let was_ours = self.fetching.remove(&path.to_string());
        match outcome {
            // The profile has lost this group while its document was on the way.
            _ if was_ours && matches!(path, XcapPath::Group(group) if !self.groups.contains(group)) => {}
            Fetched::Changed(bytes) => {
                if let Err(error) = apply(scope, path, bytes) {
                    scope.notice(Level::Error, format!("Cannot read {path}, so the last good one stays: {error}"));
                }
            }
            Fetched::Failed(why) if was_ours && !std::mem::replace(&mut self.has_complained, true) => {
                scope.notice(Level::Warning, why);
            }
            Fetched::Failed(_) | Fetched::Unchanged => {}
        }
        self.has_complained &= !self.fetching.is_empty();
    }

    pub fn advance(&mut self, scope: &mut Scope, provisioning: &mut Provisioning) {
        if provisioning.has(Server::Gms) && !self.awaits(Server::Cms) {
            self.cover_groups(scope, provisioning);
        }
        let (lease, now) = (scope.account().standing, scope.now);
        self.watches.retain_mut(|watch| {
            let ended = watch.watcher.advance(scope, lease).is_some();
            if watch.unheard_until.take_if(|until| ended || *until <= now.instant).is_some() && !self.paused {
                self.fetching.extend(fetch_unnamed(scope, provisioning, &watch.paths).iter().map(ToString::to_string));
                scope.stir();
            }
            if !self.paused && !watch.is_ending && watch.watcher.is_due(lease, now) {
                watch.subscribe(scope);
            }
            !watch.is_ending || watch.watcher.is_live()
        });
        scope.account_mut().awaits_groups = self.awaits(Server::Gms) || scope.group_keys.is_busy();
    }

    /// Subscribes to the groups that have become known. A subscription that names one that no longer is ends, and
    /// its other groups go into a new one.
    fn cover_groups(&mut self, scope: &mut Scope, provisioning: &mut Provisioning) {
        let revision = Some(scope.directory().revision());
        if std::mem::replace(&mut self.revision, revision) == revision {
            return;
        }
        let wanted = scope.directory().documented_groups();
        for watch in self.watches.iter_mut().filter(|watch| watch.server == Server::Gms && !watch.is_ending) {
            if !watch.groups().all(|group| wanted.contains(group)) {
                for group in watch.groups() {
                    self.groups.remove(group);
                    group_keys::forget(scope, group);
                }
                watch.is_ending = true;
                watch.watcher.unsubscribe(Ticket::Background);
            }
        }
        let new: Vec<_> = wanted.into_iter().filter(|group| self.groups.insert(group.clone())).collect();
        // A group that comes back may still have the document that was delivered, and dropped, before.
        provisioning.forget_groups(&new.iter().filter(|group| scope.directory().document(group).is_none()).collect());
        let has_kms = scope.account().key_material.is_some();
        for chunk in new.chunks(GROUPS_PER_SUBSCRIPTION) {
            let keys = chunk.iter().cloned().map(XcapPath::GroupKeys).filter(|_| has_kms);
            self.watches
                .push(Watch::new(Server::Gms, chunk.iter().cloned().map(XcapPath::Group).chain(keys).collect()));
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        earliest(self.watches.iter().flat_map(|watch| [watch.watcher.deadline(), watch.unheard_until]))
    }
}

impl Watch {
    fn new(server: Server, paths: Vec<XcapPath>) -> Self {
        Self { server, paths, watcher: Watcher::default(), sealing: None, unheard_until: None, is_ending: false }
    }

    fn is_unheard(&self) -> bool {
        !self.is_ending && (self.unheard_until.is_some() || self.watcher.is_unstarted())
    }

    fn groups(&self) -> impl Iterator<Item = &GroupId> {
        self.paths.iter().filter_map(|path| match path {
            XcapPath::Group(group) => Some(group),
            _ => None,
        })
    }

    fn target(&self, scope: &Scope) -> Uri {
        let (config, account) = (&scope.config, scope.account());
        let own = if self.server == Server::Cms {
            config.cms.psi.as_ref()
        } else {
            config.gms.psi.as_ref().or(account.gms_psi.as_ref())
        };
        own.unwrap_or(&account.psi).clone()
    }

    fn subscribe(&mut self, scope: &mut Scope) {
        let (target, protect) = (self.target(scope), scope.config.compat.protect_subscriptions);
        // A server other than the participating function has not had our CSK yet.
        if self.sealing.is_none() && protect && target != scope.account().psi {
            self.sealing = keys::seal_csk(scope, &target);
            self.watcher.hold();
        }
        let csk = match self.sealing.as_ref().map(|work| scope.result_of(work)) {
            Some(None) => return,
            Some(Some(sealed)) => sealed.ok().map(|message| keys::mikey_part(scope, message)),
            None => None,
        };
        let info = Info { access_token: scope.account().token.clone(), ..Info::default() };
        let parts: Vec<Part> =
            [scope.part(&info), scope.part(&ResourceList::of(&self.paths))].into_iter().chain(csk).collect();
        let request = (scope.sip.initial(Method::Subscribe, &target))
            .with("P-Preferred-Service", scope.service.icsi())
            .with("Contact", scope.contact())
            .with("Event", "xcap-diff")
            .with("Accept", "application/xcap-diff+xml")
            .with("Expires", EXPIRES)
            .with_parts(if protect { scope.protect(parts) } else { parts });
        (self.sealing, self.unheard_until) = (None, Some(scope.now.instant + PATIENCE));
        let lease = scope.account().standing;
        self.watcher.start(scope, request, lease, Ticket::Background);
    }
}

/// A server chooses the file name of a UE configuration, and a folder of profiles stands for any of them.
fn is_same_document(ours: &XcapPath, theirs: &XcapPath) -> bool {
    match ours {
        XcapPath::Group(_) => ours == theirs,
        _ => std::mem::discriminant(ours) == std::mem::discriminant(theirs),
    }
}

/// Fetches documents that no NOTIFY has named, from where the standard puts them.
fn fetch_unnamed(scope: &Scope, provisioning: &mut Provisioning, paths: &[XcapPath]) -> Vec<XcapPath> {
    let whole = paths.iter().cloned().filter_map(|path| match path {
        XcapPath::GroupKeys(_) => None,
        XcapPath::UserProfile { service, user, index } => {
            Some(XcapPath::UserProfile { service, user, index: index.or(Some(1)) })
        }
        path => Some(path),
    });
    whole.filter_map(|path| provisioning.fetch(scope.now, &path.to_string(), None)).collect()
}

pub fn deleted(scope: &mut Scope, group: &GroupId) {
    if scope.directory().document(group).is_some() {
        scope.notice(Level::Info, format!("The group {} is deleted", scope.directory().groups.name(group)));
        scope.directory_mut().remove_document(group);
    }
    selection::withdraw(scope, group, None);
}

fn apply(scope: &mut Scope, path: &XcapPath, bytes: &[u8]) -> Result<(), DocumentError> {
    let own = scope.service;
    let changed = match path {
        XcapPath::UserProfile { service, .. } if *service == own && scope.config.services[&own].profile.is_none() => {
            let profile = UserProfile::parse_for(own, bytes)?;
            let held = scope.directory().profile();
            let is_update = held.is_some_and(|held| held.index == profile.index);
            if held.is_none_or(|held| is_update || (profile.preselected && !held.preselected)) {
                scope.directory_mut().set_profile(profile);
            }
            is_update.then(|| "Your user profile".to_owned())
        }
        XcapPath::ServiceConfiguration { service } if *service == own => {
            scope.account_mut().configuration = ServiceConfiguration::parse(bytes)?;
            let ServiceConfiguration { confidentiality, integrity, .. } = scope.account().configuration;
            let switches = super::account::switches(&scope.config, Some(confidentiality), Some(integrity));
            scope.account_mut().protection.iter_mut().for_each(|protection| protection.set_switches(switches));
            None
        }
        // Its limits on simultaneous calls all allow the one call that we make.
        XcapPath::UeConfiguration { service, .. } if *service == own => UeConfiguration::parse(bytes).map(|_| None)?,
        XcapPath::Group(_) | XcapPath::OwnedGroup { .. } => {
            let document = GroupDocument::parse(bytes)?;
            let (id, directory) = (document.id.clone(), scope.directory());
            let held = directory.document(&id);
            let is_update = held.is_some_and(|held| *held != document);
            let is_ours = directory.groups.contains(&id) || document.services.contains_key(&own);
            if is_update || (held.is_none() && is_ours) {
                scope.directory_mut().set_document(document);
            }
            is_update.then(|| format!("The group {}", scope.directory().groups.name(&id)))
        }
        _ => None,
    };
    changed.into_iter().for_each(|what| scope.notice(Level::Info, format!("{what} has changed")));
    Ok(())
}
