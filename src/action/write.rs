//! From a [`Verb`] to its canonical line, which parses back to it.

use std::fmt;

use super::{forms::DEFAULT_WAIT, quote, verb::*};
use crate::base::{AnswerMode, duration};

struct Line(String);

fn line(name: &str) -> Line {
    Line(name.to_owned())
}

impl Line {
    fn word(self, word: impl fmt::Display) -> Self {
        Self(format!("{} {word}", self.0))
    }

    fn flag(self, flag: &str, is_set: bool) -> Self {
        if is_set { self.word(flag) } else { self }
    }

    /// Adds a list, a name, or nothing.
    fn names<'a>(self, names: impl IntoIterator<Item = &'a Name>) -> Self {
        let names: Vec<_> = names.into_iter().map(|name| quote(&name.0)).collect();
        self.flag(&names.join(","), !names.is_empty())
    }

    fn option<'a>(self, flag: &str, names: impl IntoIterator<Item = &'a Name>) -> Self {
        let mut names = names.into_iter().peekable();
        self.flag(flag, names.peek().is_some()).names(names)
    }
}

fn urgency_name(urgency: Urgency) -> &'static str {
    if urgency == Urgency::ImminentPeril { "imminent-peril" } else { "emergency" }
}

impl fmt::Display for Verb {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = match self {
            Self::Service(service) => line("service").word(service.name()),
            Self::Register => line("register"),
            Self::Unregister => line("unregister"),
            Self::AnswerMode(AnswerMode::Automatic) => line("answer-mode automatic"),
            Self::AnswerMode(AnswerMode::Manual) => line("answer-mode manual"),
            Self::Subscribe { user, once } => line("subscribe").names(user).flag("--once", *once),
            Self::Unsubscribe { user } => line("unsubscribe").names(user),
            Self::Affiliation { change, group, user, ask } => {
                let name = if *change == Change::Add { "affiliate" } else { "deaffiliate" };
                line(name).names([group]).option("--user", user).flag("--ask", *ask)
            }
            Self::Accept => line("accept"),
            Self::Reject => line("reject"),
            Self::Select(group) => line("select").names([group]),
            Self::RemoteSelect { user, group } => line("remote-select").names([user]).names([group]),
            Self::RemoteCall { user, group, verify, notify } => {
                line("remote-call").names([user]).names([group]).flag("--verify", *verify).flag("--notify", *notify)
            }
            Self::GroupCreate { group, members } => line("group create").names([group]).option("--members", members),
            Self::GroupDelete(group) => line("group delete").names([group]),
            Self::RegroupCreate { uri, preconfigured, members } => {
                let start = line("regroup create").option("--uri", uri).option("--preconfigured", [preconfigured]);
                match members {
                    Regrouped::Groups(groups) => start.option("--groups", groups),
                    Regrouped::Users(users) => start.option("--users", users),
                }
            }
            Self::RegroupRemove(regroup) => line("regroup remove").names([regroup]),
            Self::GroupCall { group, implicit_floor, chat, urgency } => line("call")
                .names(group)
                .flag("--implicit-floor", *implicit_floor)
                .flag("--chat", *chat)
                .flag("--emergency", *urgency == Urgency::Emergency)
                .flag("--imminent-peril", *urgency == Urgency::ImminentPeril),
            Self::PrivateCall { user, commencement, floor, emergency } => line("call")
                .option("--private", [user])
                .flag("--manual", *commencement == Commencement::Manual)
                .flag("--force-answer", *commencement == Commencement::Forced)
                .flag("--implicit-floor", *floor == FloorUse::Implicit)
                .flag("--no-floor", *floor == FloorUse::None)
                .flag("--emergency", *emergency),
            Self::Rejoin => line("rejoin"),
            Self::Answer => line("answer"),
            Self::Decline => line("decline"),
            Self::Hangup => line("hangup"),
            Self::Upgrade(urgency) => line(urgency_name(*urgency)),
            Self::Downgrade(urgency) => line(urgency_name(*urgency)).word("cancel"),
            Self::Floor(FloorVerb::Request) => line("floor request"),
            Self::Floor(FloorVerb::Release) => line("floor release"),
            Self::Floor(FloorVerb::Position) => line("floor position"),
            Self::Alert(Some(group)) if group.0.eq_ignore_ascii_case("cancel") => {
                line("alert").word(format_args!("\"{}\"", group.0))
            }
            Self::Alert(group) => line("alert").names(group),
            Self::AlertCancel { user } => line("alert cancel").option("--user", user),
            Self::Location { latitude, longitude } => line("location").word(latitude).word(longitude),
            Self::Alias { change: Change::Add, alias } => line("alias activate").names([alias]),
            Self::Alias { change: Change::Remove, alias } => line("alias deactivate").names([alias]),
            Self::AliasUse(alias) => line("alias use").names(alias),
            Self::Video { verb: VideoVerb::Accept, user } => line("video accept").names(user),
            Self::Video { verb: VideoVerb::End, user } => line("video end").names(user),
            Self::Video { verb: VideoVerb::Show, user } => line("video show").names(user),
            Self::Volume(percent) => line("volume").word(percent),
            Self::Mute(true) => line("mute"),
            Self::Mute(false) => line("unmute"),
            Self::AudioInput(device) => line("audio input").word(quote(device)),
            Self::AudioOutput(device) => line("audio output").word(quote(device)),
            Self::Fault(words) => line("fault").word(words),
            Self::Wait { event, fields, timeout } => fields
                .iter()
                .fold(line("wait").word(event), |line, (name, value)| {
                    line.word(format_args!("{}={}", quote(name), quote(value)))
                })
                .flag(&format!("--timeout {}", duration::show(*timeout)), *timeout != DEFAULT_WAIT),
            Self::Sleep(time) => line("sleep").word(duration::show(*time)),
            Self::Status => line("status"),
            Self::Quit => line("quit"),
        };
        f.write_str(&line.0)
    }
}
