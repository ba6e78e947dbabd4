//! The talk key: turns presses, repeats and releases into one start and one stop.

use std::time::{Duration, Instant};

use crate::base::earliest;

/// Longer than a keyboard waits before its first repeat (660 ms on X11), and so than any gap between repeats.
const QUIET: Duration = Duration::from_millis(720);
/// Repeats that have stopped for this long mean that the release was lost.
const LOST: Duration = Duration::from_millis(1500);
/// A lost release or a forgotten toggle keeps the floor no longer than this.
pub const LONGEST: Duration = Duration::from_secs(180);

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Mode {
    /// The terminal does not report releases, and a repeat looks like a press.
    #[default]
    Toggle,
    Hold,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Signal {
    Start,
    Stop,
    /// A stop because [`LONGEST`] has passed.
    Expired,
}

#[derive(Debug, Clone, Copy)]
struct Press {
    at: Instant,
    /// Since the press before, when that was near enough for this one to be its repeat.
    gap: Option<Duration>,
}

#[derive(Debug, Default)]
pub struct TalkKey {
    mode: Mode,
    /// Forgotten at a release.
    last: Option<Press>,
    /// When silence on the key means stop.
    stop_at: Option<Instant>,
    started: Option<Instant>,
}

impl TalkKey {
    pub fn mode(&self) -> Mode {
        self.mode
    }

    pub fn releases_are_reported(&mut self) {
        self.mode = Mode::Hold;
    }

    /// Whether the floor that we have, or wait for, ends with a release of the key.
    pub fn is_held(&self) -> bool {
        self.mode == Mode::Hold && self.started.is_some()
    }

    /// A press or a repeat: terminals do not tell them apart reliably. `talking` is whether we have or want the floor.
    pub fn press(&mut self, talking: bool, now: Instant) -> Option<Signal> {
        let window = if self.mode == Mode::Hold { LOST } else { QUIET };
        let before = self.last.and_then(|last| last.gap);
        let gap = self.last.map(|last| now - last.at).filter(|gap| *gap < window);
        self.last = Some(Press { at: now, gap });
        self.stop_at = match (self.mode, gap) {
            (Mode::Hold, Some(_)) => Some(now + LOST),
            // Out of step with the repeats: a quick second tap, if nothing follows it. A doubt never starts talk.
            (Mode::Toggle, Some(gap)) if talking && before.is_none_or(|before| gap > before * 4 && gap > QUIET / 3) => {
                Some(now + QUIET)
            }
            _ => None,
        };
        match (gap, self.mode) {
            (Some(_), _) => None,
            (None, Mode::Toggle) if talking => Some(self.stop()),
            (None, Mode::Hold) if self.started.is_some() && talking => None,
            (None, _) => {
                self.started = Some(now);
                Some(Signal::Start)
            }
        }
    }

    pub fn release(&mut self) -> Option<Signal> {
        self.mode = Mode::Hold;
        self.last = None;
        self.started.is_some().then(|| self.stop())
    }

    /// The release would go to another window. A toggle is left on: its user may be watching another pane.
    pub fn focus_lost(&mut self) -> Option<Signal> {
        if self.mode == Mode::Hold { self.release() } else { None }
    }

    /// A keyboard repeats only the last key pressed, so silence on the talk key no longer tells of its release.
    pub fn other_key(&mut self) {
        match self.mode {
            Mode::Hold => self.stop_at = None,
            Mode::Toggle => self.last = None,
        }
    }

    /// The floor has gone by other means. A toggle has nothing left to time.
    pub fn floor_gone(&mut self) {
        if self.mode == Mode::Toggle {
            self.stop();
        }
    }

    /// A toggle is meant to stay on, so where the server will end it, it needs no limit of ours.
    pub fn server_has_a_limit(&mut self) {
        if self.mode == Mode::Toggle {
            self.started = None;
        }
    }

    /// When [`LONGEST`] ends the press.
    pub fn limit(&self) -> Option<Instant> {
        self.started.map(|started| started + LONGEST)
    }

    pub fn deadline(&self) -> Option<Instant> {
        earliest([self.stop_at, self.limit()])
    }

    pub fn tick(&mut self, now: Instant) -> Option<Signal> {
        if self.stop_at.is_some_and(|at| at <= now) {
            return Some(self.stop());
        }
        self.limit().filter(|limit| *limit <= now)?;
        self.stop();
        Some(Signal::Expired)
    }

    fn stop(&mut self) -> Signal {
        (self.started, self.stop_at) = (None, None);
        Signal::Stop
    }
}

#[cfg(test)]
mod tests {
    use super::{Signal::*, *};

    /// The signals, with their times in milliseconds, for presses at `presses` and a release at `release`.
    fn signals(mode: Mode, presses: impl IntoIterator<Item = u64>, release: Option<u64>) -> Vec<(u64, Signal)> {
        let presses: std::collections::BTreeSet<_> = presses.into_iter().collect();
        let (mut key, start, mut seen) = (TalkKey { mode, ..TalkKey::default() }, Instant::now(), Vec::new());
        for time in (0..220_000).step_by(10) {
            let now = start + Duration::from_millis(time);
            let talking = matches!(seen.last(), Some((_, Start)));
            let signal = if presses.contains(&time) {
                key.press(talking, now)
            } else if release == Some(time) {
                key.release()
            } else {
                key.deadline().filter(|deadline| *deadline <= now).and_then(|_| key.tick(now))
            };
            seen.extend(signal.map(|signal| (time, signal)));
        }
        seen
    }

    fn held(from: u64, delay: u64, interval: usize, until: u64) -> impl Iterator<Item = u64> {
        std::iter::once(from).chain((from + delay..until).step_by(interval))
    }

    #[test]
    fn a_held_toggle_switches_once_at_any_repeat_rate() {
        for (delay, interval) in [(200, 20), (500, 30), (660, 40), (660, 500), (250, 500)] {
            let presses = held(0, delay, interval, 4000).chain(held(6000, delay, interval, 9000));
            assert_eq!(signals(Mode::Toggle, presses, None), [(0, Start), (6000, Stop)], "{delay} {interval}");
        }
    }

    #[test]
    fn a_quick_second_tap_stops_once_no_repeat_has_followed() {
        assert_eq!(signals(Mode::Toggle, [0, 400], None), [(0, Start), (1120, Stop)]);
        assert_eq!(signals(Mode::Toggle, held(0, 500, 30, 2000).chain([2400]), None), [(0, Start), (3120, Stop)]);
    }

    #[test]
    fn a_lone_repeat_after_a_stop_does_not_open_the_microphone() {
        assert_eq!(signals(Mode::Toggle, [0, 2000, 2660], None), [(0, Start), (2000, Stop)]);
    }

    #[test]
    fn a_hold_ends_at_its_release() {
        assert_eq!(signals(Mode::Hold, held(0, 660, 40, 3000), Some(3010)), [(0, Start), (3010, Stop)]);
        assert_eq!(signals(Mode::Hold, [0], Some(20_000)), [(0, Start), (20_000, Stop)]);
    }

    #[test]
    fn a_lost_release_ends_when_the_repeats_cease_or_at_the_limit() {
        assert_eq!(signals(Mode::Hold, held(0, 500, 50, 2001), None), [(0, Start), (3500, Stop)]);
        assert_eq!(signals(Mode::Hold, [0], None), [(0, Start), (180_000, Expired)]);
    }

    #[test]
    fn a_stuck_key_does_not_take_the_floor_again_after_the_limit() {
        for mode in [Mode::Hold, Mode::Toggle] {
            assert_eq!(signals(mode, held(0, 500, 30, 220_000), None), [(0, Start), (180_000, Expired)]);
        }
    }

    #[test]
    fn another_key_during_a_hold_does_not_end_it_but_losing_focus_does() {
        let (mut key, now) = (TalkKey { mode: Mode::Hold, ..TalkKey::default() }, Instant::now());
        key.press(false, now);
        key.press(true, now + QUIET);
        key.other_key();
        assert_eq!(key.tick(now + LOST * 3), None);
        assert_eq!(key.focus_lost(), Some(Stop));
    }
}
