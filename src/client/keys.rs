//! Keys that travel in SIP: the CSK that we upload or are sent, GMKs and PCKs (TS 24.379 7.2.5; TS 24.481 7.7).

use std::collections::BTreeMap;

use super::{
    account::Scope,
    context::Work,
    signalling::{Incoming, Refusal},
};
use crate::{
    base::{GroupId, Uri},
    config::MikeyForm,
    event::Level,
    security::{Key, Purpose, encoding, mikey},
    wire::{body::Part, documents::KeyPayload},
};

const MOST_DOWNLOADS: usize = 4;
/// For one group: the present key, its predecessors and its successors.
const MOST_GMKS: usize = 8;

pub type Sealing = Work<Result<Vec<u8>, mikey::Error>>;
type Opened = Result<mikey::Received, mikey::Error>;

/// Starts making the I_MESSAGE that carries a key. `None` without a KMS.
pub fn seal(scope: &mut Scope, key: &Key, to: &str) -> Option<Sealing> {
    let (material, from) = (scope.account().key_material.clone()?, scope.account().id.clone());
    let (key, to, time, mut rng) = (key.clone(), to.to_owned(), scope.now.utc, scope.rng.fork());
    Some(scope.spawn(move || {
        mikey::seal(
            &material,
            mikey::Outgoing { key: &key, from: from.as_str(), to: &to, parameters: None },
            time,
            &mut rng,
        )
    }))
}

/// Starts verifying and opening an I_MESSAGE. `None` without a KMS.
pub fn open(scope: &mut Scope, message: Vec<u8>, purpose: Purpose, sender: String) -> Option<Work<Opened>> {
    let (material, time) = (scope.account().key_material.clone()?, scope.now.utc);
    Some(scope.spawn(move || mikey::open(&material, &message, purpose, &[&sender], time)))
}

/// Starts sealing our CSK for a server. `None` if there is none to upload.
pub fn seal_csk(scope: &mut Scope, server: &Uri) -> Option<Sealing> {
    let csk = scope.account().protection.as_ref().filter(|_| scope.config.security.csk.is_none())?.csk().clone();
    seal(scope, &csk, server.as_str())
}

pub fn mikey_part(scope: &Scope, message: Vec<u8>) -> Part {
    match scope.config.compat.mikey {
        MikeyForm::Binary => Part::new(mikey::MEDIA_TYPE, message),
        MikeyForm::Base64 => Part::new(mikey::MEDIA_TYPE, encoding::base64(&message)),
    }
}

/// The group's GMK for now: the one that came into force last.
pub fn gmk<'a>(scope: &'a Scope, group: &GroupId) -> Option<&'a Key> {
    let now = Some(scope.now.utc);
    let in_force = scope.account().group_keys.get(group)?.iter().filter(|(_, parameters)| {
        parameters.activation <= now && (parameters.expiry.is_none() || parameters.expiry > now)
    });
    in_force.max_by_key(|(_, parameters)| parameters.activation).map(|(key, _)| key)
}

/// The keys that have arrived and are being opened.
#[derive(Default)]
pub struct Arrivals {
    downloads: Vec<(Incoming, Work<Opened>)>,
    gmks: BTreeMap<GroupId, Work<Vec<(Opened, KeyPayload)>>>,
    /// What each group's keys were opened from, so that a repeated NOTIFY costs nothing.
    sources: BTreeMap<GroupId, Vec<KeyPayload>>,
}

impl Arrivals {
    pub fn is_busy(&self) -> bool {
        !self.gmks.is_empty()
    }

    /// Takes a MESSAGE with a new CSK. It is answered once the key has been opened.
    pub fn download(&mut self, scope: &mut Scope, incoming: &Incoming, message: &Part) -> Result<(), Refusal> {
        if self.downloads.len() >= MOST_DOWNLOADS {
            return Err(Refusal::new(503, "too many keys are waiting to be opened"));
        }
        let work = open(scope, message.bytes.clone(), Purpose::Csk, scope.account().psi.to_string());
        let work =
            work.ok_or_else(|| Refusal::new(488, "it carries a key, and we use no KMS").warned(mikey::WARNING))?;
        self.downloads.push((incoming.clone(), work));
        Ok(())
    }

    /// Takes all the GMKs of a group, signed by `gms`.
    pub fn group_keys(&mut self, scope: &mut Scope, group: GroupId, mut payloads: Vec<KeyPayload>, gms: String) {
        let Some(material) = scope.account().key_material.clone() else { return };
        payloads.drain(..payloads.len().saturating_sub(MOST_GMKS));
        if self.sources.insert(group.clone(), payloads.clone()).as_ref() == Some(&payloads) {
            return;
        }
        let time = scope.now.utc;
        let open = move |it: KeyPayload| (mikey::open(&material, &it.message, Purpose::Gmk, &[&gms], time), it);
        self.gmks.insert(group, scope.spawn(move || payloads.into_iter().map(open).collect()));
    }

    pub fn forget(&mut self, scope: &mut Scope, group: &GroupId) {
        self.gmks.remove(group);
        self.sources.remove(group);
        scope.account_mut().group_keys.remove(group);
    }

    pub fn advance(&mut self, scope: &mut Scope) {
        let now = scope.now;
        self.downloads.retain(|(incoming, work)| {
            match scope.result_of(work) {
                None => return true,
                Some(Err(error)) => scope.refuse(incoming, &error.into()),
                Some(Ok(received)) => {
                    scope.account_mut().protection.iter_mut().for_each(|it| it.rekey(received.key.clone(), now));
                    scope.sip.respond(now, incoming, 200);
                    scope.notice(Level::Info, format!("The server has given us a new CSK, {}", received.key.id()));
                }
            }
            false
        });
        self.gmks.retain(|group, work| {
            let Some(opened) = scope.result_of(work) else { return true };
            let mut keys = Vec::new();
            for (result, payload) in opened {
                match result {
                    Ok(received) => {
                        let given = received.parameters.unwrap_or_default();
                        let activation = payload.activation.or(given.activation);
                        keys.push((received.key, mikey::Parameters { activation, ..given }));
                    }
                    Err(error) => {
                        self.sources.remove(group);
                        let name = scope.directory().groups.name(group);
                        scope.notice(Level::Error, format!("Refused a key for {name}: {error}"));
                    }
                }
            }
            if !keys.is_empty() {
                scope.account_mut().group_keys.insert(group.clone(), keys);
            }
            scope.stir();
            false
        });
    }
}
