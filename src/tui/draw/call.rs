//! The call and its floor; before there is one, start-up and then the selected group.

use std::time::{Duration, Instant};

use ratatui::{
    layout::Rect,
    text::{Line, Span},
};

use super::{
    activity::sign,
    banners::urgency,
    canvas::{Canvas, cells, take_bottom, take_top},
};
use crate::{
    base::Service,
    event::{CallState, StepState},
    tui::{activity::Mark, app::App, commands::Command, intent::is_joined, talk::Mode, theme::Tone},
    view::{CallKind, CallView, FloorView, GroupKind, Sound, View},
};

/// KPI 1 of TS 22.179 6.15.3.
const ACCESS_LIMIT: Duration = Duration::from_millis(300);

pub const LEAST_HEIGHT: u16 = 6;

/// The state of the floor in a few words.
struct Headline {
    tone: Tone,
    /// Speech flows, or may: the words stand on a solid band.
    solid: bool,
    text: String,
}

fn is_starting(view: &View) -> bool {
    !view.ready && view.call.is_none()
}

pub fn height(app: &App, roomy: bool) -> u16 {
    let usual = if roomy { 10 } else { 8 };
    if is_starting(&app.view) { usual.max(cells(app.view.steps.len() + 2)) } else { usual }
}

pub fn draw(canvas: &mut Canvas<'_>, area: Rect, app: &App) {
    let view = &app.view;
    if is_starting(view) {
        return steps(canvas, area, view);
    }
    let mut inner = match &view.call {
        Some(call) => canvas.frame(area, None, title(canvas, call, view), vec![protection(canvas, call)]),
        None => canvas.frame(area, None, vec![canvas.strong(Tone::Plain, "No call")], Vec::new()),
    };
    let details = take_bottom(&mut inner, 3.min(area.height.saturating_sub(3)));
    band(canvas, inner, &headline(canvas.now.instant, app));
    canvas.put(details, 0, advice(canvas, app).centered());
    match &view.call {
        Some(call) if call.state == CallState::Active => {
            canvas.put(details, 1, meters(canvas, view.sound, details.width).centered());
            canvas.put(details, 2, figures(canvas, call, details.width).centered());
        }
        Some(_) => {}
        None => canvas.put(details, 1, standby(canvas, app).centered()),
    }
}

/// The whole pane in one line, for where something else needs the room.
pub fn strip(canvas: &mut Canvas<'_>, area: Rect, app: &App) {
    let mut headline = headline(canvas.now.instant, app);
    match &app.view.call {
        Some(call) if call.state == CallState::Active => headline.text += &format!(" · {}", call.title),
        Some(_) => {}
        None if is_starting(&app.view) => {
            let step = app.view.steps.iter().rfind(|step| matches!(step.state, StepState::Running | StepState::Failed));
            headline.text = format!("Starting: {}", step.map_or("…", |step| step.step.title()));
        }
        None => headline.text = format!("No call · {}", headline.text),
    }
    band(canvas, area, &headline);
}

fn band(canvas: &mut Canvas<'_>, area: Rect, headline: &Headline) {
    let text = Line::from(canvas.strong(headline.tone, &headline.text)).centered();
    canvas.put(area, usize::from(area.height / 2), text);
    if headline.solid {
        canvas.fill(area, canvas.theme.band(headline.tone));
    }
}

fn headline(now: Instant, app: &App) -> Headline {
    let (tone, solid, text) = match &app.view.call {
        None => match app.situation().selected() {
            Some(group) => (Tone::Plain, false, format!("► {}", group.name)),
            None => (Tone::Muted, false, "No group is selected".into()),
        },
        Some(call) if call.state != CallState::Active => {
            let verb = if call.state == CallState::Ringing { "RINGING" } else { "CALLING" };
            (Tone::Warning, false, format!("◐ {verb} {}", call.title))
        }
        Some(call) => match &call.floor {
            FloorView::Idle if call.service == Service::Mcvideo => (Tone::Plain, false, "○ READY TO TRANSMIT".into()),
            FloorView::Taken { talker } if call.service == Service::Mcvideo => {
                (Tone::Accent, true, format!("◄ {talker} IS TRANSMITTING"))
            }
            FloorView::Idle => (Tone::Plain, false, "○ FLOOR IS FREE".into()),
            FloorView::Requested => (Tone::Warning, false, "◐ ASKING FOR THE FLOOR".into()),
            FloorView::Releasing => (Tone::Muted, false, "◑ RELEASING THE FLOOR".into()),
            FloorView::Open => (Tone::Good, true, "● OPEN LINE: BOTH SIDES CAN TALK".into()),
            FloorView::Taken { talker } => (Tone::Accent, true, format!("◄ {talker} IS TALKING")),
            FloorView::Granted { until } => {
                let until = until.map(|until| app.talk.limit().map_or(until, |limit| limit.min(until)));
                let left = until.map(|until| until.saturating_duration_since(now).as_secs_f32().ceil());
                let left = left.map_or_else(String::new, |seconds| format!(" · {seconds} s left"));
                let words =
                    if call.service == Service::Mcvideo { "YOU ARE TRANSMITTING" } else { "YOU HAVE THE FLOOR" };
                (Tone::Good, true, format!("●●● {words} ●●●{left}"))
            }
            FloorView::Queued { position, talker } => {
                let mut text = "◐ QUEUED".to_owned();
                text.extend(position.map(|position| format!(", position {position}")));
                text.extend(talker.as_ref().map(|talker| format!(" · {talker} is talking")));
                (Tone::Warning, true, text)
            }
        },
    };
    Headline { tone, solid, text }
}

fn title(canvas: &Canvas<'_>, call: &CallView, view: &View) -> Vec<Span<'static>> {
    let kind = match (urgency(call.urgency), call.kind) {
        (Some((tone, word)), _) => canvas.strong(tone, word),
        (None, CallKind::Prearranged) => canvas.span(Tone::Plain, "group call"),
        (None, CallKind::Chat) => canvas.span(Tone::Plain, "chat call"),
        (None, CallKind::Private) => canvas.span(Tone::Plain, "private call"),
    };
    let seconds = canvas.now.instant.saturating_duration_since(call.since).as_secs();
    let parts = [
        Some(canvas.strong(Tone::Plain, &call.title)),
        (call.service != view.current).then(|| canvas.span(Tone::Accent, call.service.to_string())),
        Some(kind),
        Some(canvas.span(Tone::Plain, format!("{:02}:{:02}", seconds / 60, seconds % 60))),
    ];
    canvas.dotted(parts.into_iter().flatten())
}

fn protection(canvas: &Canvas<'_>, call: &CallView) -> Span<'static> {
    match call.state {
        _ if call.protected => canvas.span(Tone::Good, "SRTP"),
        CallState::Active => canvas.span(Tone::Warning, "clear"),
        _ => canvas.span(Tone::Muted, "…"),
    }
}

/// What the talk key would do now, or why it did not work.
fn advice(canvas: &Canvas<'_>, app: &App) -> Line<'static> {
    let (call, holds) = (app.view.call.as_ref(), app.talk.mode() == Mode::Hold);
    let (before, command, after) = match call {
        Some(CallView { refusal: Some(refusal), .. }) => {
            return canvas.strong(Tone::Bad, format!("✗ {refusal}")).into();
        }
        Some(CallView { floor: FloorView::Open, .. }) => ("", Command::Mute, " mutes your microphone"),
        _ if app.is_talking() && app.talk.is_held() => ("Let go of ", Command::Talk, " to stop"),
        _ if app.is_talking() && holds => ("Tap ", Command::Talk, " to stop"),
        _ if app.is_talking() => ("Press ", Command::Talk, " again to stop"),
        Some(call) if call.state != CallState::Active => ("", Command::Hangup, " gives up"),
        Some(_) if holds => ("Hold ", Command::Talk, " to talk"),
        Some(_) => ("", Command::Talk, " toggles: press to talk, again to stop"),
        None if app.situation().selected().is_none() => ("", Command::Choose, " selects the group under the cursor"),
        None if holds => ("Hold ", Command::Talk, " to call this group and talk"),
        None => ("", Command::Talk, " toggles: call and talk, then stop"),
    };
    vec![canvas.span(Tone::Muted, before), canvas.key(command), canvas.span(Tone::Muted, after)].into()
}

fn standby(canvas: &Canvas<'_>, app: &App) -> Line<'static> {
    let follows = app.view.service().is_some_and(|service| service.subscribed);
    match (&app.view.rejoin, app.situation().selected()) {
        (Some(group), _) => {
            vec![canvas.key(Command::Rejoin), canvas.span(Tone::Muted, format!(" rejoins {group}"))].into()
        }
        (None, Some(group)) if follows && !is_joined(group) && !matches!(group.kind, GroupKind::Regroup(_)) => {
            canvas.span(Tone::Warning, "Not affiliated: its calls will not reach you").into()
        }
        _ => Line::default(),
    }
}

fn meters(canvas: &Canvas<'_>, sound: Sound, width: u16) -> Line<'static> {
    let length = usize::from(width.saturating_sub(28) / 2).clamp(4, 24);
    let meter = |tone, level: f32| {
        let lit = (level.clamp(0.0, 1.0) * length as f32).round() as usize;
        [canvas.span(tone, "■".repeat(lit)), canvas.span(Tone::Muted, "·".repeat(length - lit))]
    };
    let mut spans = vec![canvas.span(Tone::Muted, "mic ")];
    if sound.muted {
        spans.push(canvas.strong(Tone::Warning, format!("{:length$}", "MUTED")));
    } else {
        spans.extend(meter(Tone::Good, sound.microphone_level));
    }
    spans.push(canvas.span(Tone::Muted, "  speaker "));
    spans.extend(meter(Tone::Accent, sound.speaker_level));
    spans.push(canvas.span(Tone::Muted, format!("  vol {}%", sound.volume)));
    spans.into()
}

fn figures(canvas: &Canvas<'_>, call: &CallView, width: u16) -> Line<'static> {
    let access = call.access_time.map(|time| {
        let (ms, limit) = (time.as_secs_f64() * 1000.0, ACCESS_LIMIT.as_millis());
        let digits = usize::from(ms < 10.0);
        if time <= ACCESS_LIMIT {
            canvas.span(Tone::Good, format!("access {ms:.digits$} ms ✓ under {limit}"))
        } else {
            canvas.strong(Tone::Bad, format!("access {ms:.0} ms ✗ over {limit}"))
        }
    });
    let quality = call.quality.map(|quality| {
        let (loss, jitter, buffer) = (quality.loss_percent, quality.jitter_ms, quality.buffer_ms);
        let tone = if loss >= 5.0 { Tone::Warning } else { Tone::Muted };
        canvas.span(tone, format!("loss {loss:.0}% · jitter {jitter:.0} ms · buffer {buffer} ms"))
    });
    let both = Line::from(canvas.dotted(access.iter().chain(&quality).cloned()));
    // In a narrow pane: how our press went while we talk, and how their speech arrives while we listen.
    let talking = matches!(call.floor, FloorView::Granted { .. } | FloorView::Releasing);
    match if talking { access.or(quality) } else { quality.or(access) } {
        Some(one) if both.width() > width.into() => one.into(),
        _ => both,
    }
}

fn steps(canvas: &mut Canvas<'_>, area: Rect, view: &View) {
    let mut inner = canvas.frame(area, None, vec![canvas.strong(Tone::Plain, "Starting")], Vec::new());
    for step in &view.steps[view.steps.len().saturating_sub(inner.height.into())..] {
        let (tone, sign) = sign(match step.state {
            StepState::Running => Mark::Pending,
            StepState::Passed => Mark::Success,
            StepState::Skipped => Mark::Note,
            StepState::Failed => Mark::Failure,
        });
        let (title, detail) = (format!(" {}  ", step.step.title()), canvas.span(Tone::Muted, &step.detail));
        canvas.put(take_top(&mut inner, 1), 0, vec![canvas.strong(tone, sign), title.into(), detail]);
    }
}
