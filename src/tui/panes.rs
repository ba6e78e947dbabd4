//! The three lists, and which of them has the focus.

use super::{
    activity::Activity,
    commands::Motion,
    intent::{Pane, Situation, groups, people},
    roster::Roster,
};
use crate::view::View;

#[derive(Debug)]
pub struct Panes {
    pub focus: Pane,
    pub groups: Roster,
    pub people: Roster,
    pub activity: Activity,
}

impl Panes {
    pub fn new(view: &View) -> Self {
        let (groups, people, activity) = Default::default();
        let mut panes = Self { focus: Pane::Groups, groups, people, activity };
        panes.refresh(None, view);
        panes
    }

    /// The cursor goes to the selected group whenever that changes.
    pub fn refresh(&mut self, old: Option<&View>, view: &View) {
        let selected = |view: &View| view.service()?.selected.clone();
        let grew = old.is_none_or(|old| groups(old).is_empty());
        match selected(view).filter(|now| grew || old.and_then(selected).as_ref() != Some(now)) {
            Some(selected) => self.groups.go_to(selected.as_str(), groups(view)),
            None => self.groups.refresh(groups(view)),
        }
        self.people.refresh(people(view));
    }

    pub fn situation<'a>(&self, view: &'a View) -> Situation<'a> {
        let (group, person) = (self.groups.current(groups(view)), self.people.current(people(view)));
        Situation { view, pane: self.focus, group, person }
    }

    pub fn turn(&mut self, forward: bool) {
        self.activity.follow();
        self.focus = match (self.focus, forward) {
            (Pane::Groups, true) | (Pane::Activity, false) => Pane::People,
            (Pane::People, true) | (Pane::Groups, false) => Pane::Activity,
            (Pane::Activity, true) | (Pane::People, false) => Pane::Groups,
        };
    }

    pub fn move_cursor(&mut self, motion: Motion, view: &View) {
        match self.focus {
            Pane::Groups => self.groups.move_cursor(motion, groups(view)),
            Pane::People => self.people.move_cursor(motion, people(view)),
            Pane::Activity => self.activity.move_cursor(motion),
        }
    }

    pub fn filter(&self) -> &str {
        match self.focus {
            Pane::Groups => self.groups.filter(),
            Pane::People => self.people.filter(),
            Pane::Activity => "",
        }
    }

    pub fn set_filter(&mut self, filter: &str, view: &View) {
        match self.focus {
            Pane::Groups => self.groups.set_filter(filter, groups(view)),
            Pane::People => self.people.set_filter(filter, people(view)),
            Pane::Activity => {}
        }
    }
}
