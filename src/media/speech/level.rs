//! How loud speech is, for the meters and for finding pauses.

use std::time::{Duration, Instant};

use super::{FRAME_SAMPLES, Samples};
use crate::media::Report;

const METER_INTERVAL: Duration = Duration::from_millis(100);
const METER_RANGE_DB: f32 = 60.0;
const QUIET_DB: f32 = -45.0;

/// The RMS level relative to full scale.
fn decibels(samples: &Samples) -> f32 {
    let energy: i64 = samples.iter().map(|sample| i64::from(*sample).pow(2)).sum();
    10.0 * (energy as f32 / FRAME_SAMPLES as f32 / 32768.0_f32.powi(2)).log10()
}

pub(super) fn is_quiet(samples: &Samples) -> bool {
    decibels(samples) < QUIET_DB
}

fn meter(samples: &Samples) -> f32 {
    (1.0 + decibels(samples) / METER_RANGE_DB).clamp(0.0, 1.0)
}

/// The loudest frame of each interval. In silence no timer runs.
#[derive(Debug, Default)]
pub struct Meters {
    peaks: (f32, f32),
    shown: (f32, f32),
    due: Option<Instant>,
}

impl Meters {
    pub fn microphone(&mut self, now: Instant, samples: &Samples) {
        self.raise(now, (meter(samples), 0.0));
    }

    pub fn speaker(&mut self, now: Instant, samples: &Samples) {
        self.raise(now, (0.0, meter(samples)));
    }

    fn raise(&mut self, now: Instant, levels: (f32, f32)) {
        self.peaks = (self.peaks.0.max(levels.0), self.peaks.1.max(levels.1));
        if self.peaks != (0.0, 0.0) {
            self.due.get_or_insert(now + METER_INTERVAL);
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.due
    }

    pub fn handle_timeout(&mut self, now: Instant) -> Option<Report> {
        self.due.take_if(|due| *due <= now)?;
        let levels = std::mem::take(&mut self.peaks);
        self.due = (levels != (0.0, 0.0)).then(|| now + METER_INTERVAL);
        self.show(levels)
    }

    pub fn reset(&mut self) -> Option<Report> {
        (self.peaks, self.due) = Default::default();
        self.show(self.peaks)
    }

    fn show(&mut self, levels: (f32, f32)) -> Option<Report> {
        let changed = std::mem::replace(&mut self.shown, levels) != levels;
        changed.then_some(Report::Levels { microphone: levels.0, speaker: levels.1 })
    }
}
