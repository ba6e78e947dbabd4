//! The tones that tell an operator what happened without a look at the screen.

use std::f32::consts::TAU;

use super::{FRAME_SAMPLES, SAMPLE_RATE, SILENCE, Samples};
use crate::media::Tone;

const AMPLITUDE: f32 = 6000.0;
/// Each note fades in and out over this many samples, so that it does not click.
const FADE: f32 = 64.0;

/// Hertz (0 is a rest) and length in frames.
fn notes(tone: Tone) -> &'static [(u16, usize)] {
    match tone {
        Tone::Grant => &[(880, 2), (1320, 3)],
        Tone::Deny => &[(330, 7), (0, 3), (330, 7)],
        Tone::Revoke => &[(990, 4), (740, 4), (495, 8)],
        Tone::Ringing => &[(660, 10), (825, 10), (0, 5), (660, 10), (825, 10), (0, 80)],
        Tone::Emergency => &[(960, 12), (720, 12), (960, 12), (720, 12), (960, 12), (720, 12)],
    }
}

fn frame_of(tone: Tone, mut frame: usize) -> Option<Samples> {
    for &(hertz, frames) in notes(tone) {
        if frame < frames {
            return Some(std::array::from_fn(|offset| {
                let at = frame * FRAME_SAMPLES + offset;
                let fade = (at.min(frames * FRAME_SAMPLES - at) as f32 / FADE).min(1.0);
                (AMPLITUDE * fade * (TAU * f32::from(hertz) * at as f32 / SAMPLE_RATE as f32).sin()) as i16
            }));
        }
        frame -= frames;
    }
    None
}

/// Yields frames while a tone sounds. A short tone interrupts ringing, and nothing cuts an emergency short.
#[derive(Debug, Default)]
pub struct TonePlayer {
    once: Option<(Tone, usize)>,
    ringing: Option<usize>,
}

impl TonePlayer {
    pub fn play(&mut self, tone: Tone) {
        match (tone, self.once) {
            (Tone::Ringing, _) => self.ringing = self.ringing.or(Some(0)),
            (_, Some((Tone::Emergency, _))) => {}
            _ => self.once = Some((tone, 0)),
        }
    }

    pub fn stop_ringing(&mut self) {
        self.ringing = None;
    }

    pub fn is_playing(&self) -> bool {
        self.once.is_some() || self.ringing.is_some()
    }
}

impl Iterator for TonePlayer {
    type Item = Samples;

    fn next(&mut self) -> Option<Samples> {
        if let Some((tone, frame)) = self.once.take()
            && let Some(samples) = frame_of(tone, frame)
        {
            self.once = Some((tone, frame + 1));
            return Some(samples);
        }
        let frame = self.ringing?;
        let samples = frame_of(Tone::Ringing, frame);
        self.ringing = Some(if samples.is_some() { frame + 1 } else { 0 });
        Some(samples.unwrap_or(SILENCE))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ringing_goes_on_until_stopped_and_an_emergency_is_heard_whole() {
        let mut player = TonePlayer::default();
        player.play(Tone::Ringing);
        assert_eq!(player.by_ref().take(300).count(), 300);
        player.stop_ringing();
        player.play(Tone::Emergency);
        player.play(Tone::Grant);
        assert_eq!(player.by_ref().filter(|frame| *frame != SILENCE).count(), 72);
        assert!(!player.is_playing());
    }
}
