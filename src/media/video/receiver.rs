//! The video of all transmitters: which stream is whose, and which one is shown.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use super::{Coded, depacketiser::Depacketiser};
use crate::{
    base::{UserId, earliest},
    media::{Output, Transmitter, VideoStatistics, output::Outputs, rtp::Arrival},
    wire::sdp::H264Format,
};

const MOST_SOURCES: usize = 8;
/// A source that is silent for this long gives way to one that is not.
const STALLED: Duration = Duration::from_secs(1);
const GONE: Duration = Duration::from_secs(10);

struct Source {
    depacketiser: Depacketiser,
    began: Instant,
    heard: Instant,
    counted_since: Instant,
    pictures: u32,
    octets: usize,
}

#[derive(Default)]
pub struct Receiver {
    /// Packets can overtake the message that announces them, so every source is followed.
    sources: BTreeMap<u32, Source>,
    /// Absent in a call without reception control.
    transmitters: Option<Vec<Transmitter>>,
}

impl Receiver {
    pub fn set_transmitters(&mut self, transmitters: Vec<Transmitter>, outputs: &mut Outputs) {
        if transmitters.is_empty() && self.transmitters.as_ref().is_some_and(|before| !before.is_empty()) {
            self.end_all(outputs);
        }
        self.transmitters = Some(transmitters);
    }

    pub fn end_all(&mut self, outputs: &mut Outputs) {
        outputs.extend(std::mem::take(&mut self.sources).into_keys().map(Output::VideoEnded));
    }

    pub fn shown(&self, now: Instant) -> Option<(u32, Option<UserId>)> {
        self.matched(now).into_iter().find(|(_, transmitter)| transmitter.shown).map(|(ssrc, found)| (ssrc, found.user))
    }

    /// Each transmitter with the source that has its SSRC, or else with the oldest that nobody claims.
    fn matched(&self, now: Instant) -> Vec<(u32, Transmitter)> {
        let anyone = [Transmitter { user: None, video_ssrc: None, shown: true }];
        let transmitters = self.transmitters.as_deref().unwrap_or(&anyone);
        let is_claimed = |ssrc: u32| transmitters.iter().any(|transmitter| transmitter.video_ssrc == Some(ssrc));
        let mut unclaimed: Vec<_> = self.sources.iter().filter(|(ssrc, _)| !is_claimed(**ssrc)).collect();
        unclaimed.sort_by_key(|(_, source)| (now > source.heard + STALLED, source.began));
        let mut unclaimed = unclaimed.into_iter().map(|(ssrc, _)| *ssrc);
        let pairs = transmitters.iter().filter_map(|transmitter| {
            let own = transmitter.video_ssrc.filter(|ssrc| self.sources.contains_key(ssrc));
            Some((own.or_else(|| unclaimed.next())?, transmitter.clone()))
        });
        pairs.collect()
    }

    pub fn receive(&mut self, now: Instant, packet: Arrival, format: &H264Format, outputs: &mut Outputs) {
        if self.sources.len() >= MOST_SOURCES && !self.sources.contains_key(&packet.ssrc) {
            self.end_silent(now, STALLED, outputs);
            if self.sources.len() >= MOST_SOURCES {
                return;
            }
        }
        let source = self.sources.entry(packet.ssrc).or_insert_with(|| Source {
            depacketiser: Depacketiser::new(&format.parameter_sets),
            began: now,
            heard: now,
            counted_since: now,
            pictures: 0,
            octets: 0,
        });
        source.heard = now;
        source.octets += packet.payload.len();
        source.depacketiser.push(now, packet);
        self.deliver(now, outputs);
    }

    pub fn deadline(&self) -> Option<Instant> {
        earliest(self.sources.values().map(|source| source.depacketiser.deadline().or(Some(source.heard + GONE))))
    }

    pub fn handle_timeout(&mut self, now: Instant, outputs: &mut Outputs) {
        for source in self.sources.values_mut() {
            source.depacketiser.advance(now);
        }
        self.deliver(now, outputs);
        self.end_silent(now, GONE, outputs);
    }

    /// The rates since this was last called.
    pub fn take_statistics(&mut self, now: Instant) -> Vec<VideoStatistics> {
        let matched = self.matched(now);
        let rates = self.sources.iter_mut().filter_map(|(ssrc, source)| {
            let seconds = now.duration_since(std::mem::replace(&mut source.counted_since, now)).as_secs_f32().max(1.0);
            let (pictures, octets) = (std::mem::take(&mut source.pictures), std::mem::take(&mut source.octets));
            Some(VideoStatistics {
                user: matched.iter().find(|(found, _)| found == ssrc)?.1.user.clone(),
                ssrc: *ssrc,
                pictures_per_second: (pictures as f32 / seconds).round(),
                kbit_per_second: (octets as f32 / 125.0 / seconds) as u32,
            })
        });
        rates.collect()
    }

    fn end_silent(&mut self, now: Instant, silence: Duration, outputs: &mut Outputs) {
        let ended = self.sources.extract_if(.., |_, source| now >= source.heard + silence);
        outputs.extend(ended.map(|(ssrc, _)| Output::VideoEnded(ssrc)));
    }

    fn deliver(&mut self, now: Instant, outputs: &mut Outputs) {
        let mut complete = Vec::new();
        for (ssrc, source) in &mut self.sources {
            while let Some(unit) = source.depacketiser.poll() {
                source.pictures += 1;
                complete.push((*ssrc, unit));
            }
        }
        for (ssrc, unit) in complete {
            let shown = self.shown(now).filter(|(shown, _)| *shown == ssrc);
            outputs.push_back(Output::Decode(Coded {
                ssrc,
                bytes: unit.bytes,
                is_idr: unit.is_idr,
                shown: shown.is_some(),
                sender: shown.and_then(|(_, user)| user),
                time: now,
            }));
        }
    }
}
