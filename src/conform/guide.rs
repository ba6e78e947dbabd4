//! A case on a running client, with the lab's other users playing their parts.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use super::{
    Case, Judge,
    judge::Terms,
    parameters::{Parameters, USER},
};
use crate::{
    action::{Action, InvalidAction, Verb},
    base::{Now, Service},
    event::Event,
    runtime::{Handle, Pending},
    tap::Packet,
    view::View,
};

/// Someone may have to work the system simulator by hand.
pub(super) const PATIENCE: Duration = Duration::from_secs(60);

/// The lab's other users, by login. On any other network there are none.
pub type Cast = Vec<(String, Handle)>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("this case needs {0}, which this client does not have")]
    NoService(Service),
    #[error("a parameter spoils an action of this case: {0}")]
    Action(#[from] InvalidAction),
}

pub struct Guide {
    judge: Judge,
    client: Handle,
    cast: Cast,
    /// The actions that bring the client to the state that the case starts from: the one under way, and the rest.
    reset: Option<(Pending, std::vec::IntoIter<Action>)>,
}

impl Guide {
    /// Starts a case on a client that is already in use.
    pub fn start(case: &Case, view: &View, client: Handle, cast: Cast, now: Now) -> Result<Self, Error> {
        let service =
            view.services.iter().find(|view| view.service == case.service).ok_or(Error::NoService(case.service))?;
        let parameters: Parameters = service.id.iter().map(|id| (USER.to_owned(), id.to_string())).collect();
        let judge = Judge::new(case, Terms { parameters, protected: service.protected, patience: PATIENCE }, now)?;
        let reset = case.reset.iter().map(|action| action.fill(&judge.terms().parameters).parse());
        let mut reset = reset.collect::<Result<Vec<Action>, _>>()?;
        reset.splice(..0, (view.current != case.service).then(|| Verb::Service(case.service).into()));
        let mut rest = reset.into_iter();
        let reset = rest.next().map(|first| (client.send(first), rest));
        Ok(Self { reset, ..Self::new(judge, client, cast) })
    }

    pub(super) fn new(judge: Judge, client: Handle, cast: Cast) -> Self {
        let mut guide = Self { judge, client, cast, reset: None };
        guide.prompt_cast();
        guide
    }

    pub fn judge(&self) -> &Judge {
        &self.judge
    }

    pub fn observe_packet(&mut self, now: Now, packet: &Arc<Packet>) {
        self.judge.observe_packet(now, packet);
        self.prompt_cast();
    }

    pub fn observe_event(&mut self, now: Now, event: &Event) {
        use crate::event::Kind::{Action, Result};
        match (&event.kind, &mut self.reset) {
            (Action { id, .. }, Some((pending, _))) if *id == pending.id() => {}
            (Result { id, .. }, Some((pending, rest))) if *id == pending.id() => match rest.next() {
                Some(next) => *pending = self.client.send(next),
                None => self.reset = None,
            },
            _ => self.judge.observe_event(now, event),
        }
        self.prompt_cast();
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.judge.deadline()
    }

    pub fn tick(&mut self, now: Now) {
        self.judge.tick(now);
        self.prompt_cast();
    }

    /// Ends the case, and takes back what it has made.
    pub fn stop(self) {
        self.judge.leftovers().into_iter().for_each(|action| drop(self.client.send(action)));
    }

    pub(super) fn into_judge(self) -> Judge {
        self.judge
    }

    fn prompt_cast(&mut self) {
        let Some((login, action)) = self.judge.take_cue() else { return };
        for (_, player) in self.cast.iter().filter(|(name, _)| *name == login) {
            // The demo's colleagues go back to the service that their own scripts expect.
            let services = [self.judge.case().service, Service::Mcptt].map(|service| Verb::Service(service).into());
            let [before, after]: [Action; 2] = services;
            [before, action.clone(), after].into_iter().for_each(|action| drop(player.send(action)));
        }
    }
}
