//! CRLF keep-alives, which hold a NAT binding open and find a dead connection (RFC 5626 4.4).

use std::time::{Duration, Instant};

use crate::base::{Flow, Now, Rng, Transport};

const PONG_TIMEOUT: Duration = Duration::from_secs(10);

pub enum Due {
    Ping,
    Silent,
}

pub struct KeepAlive {
    pub flow: Flow,
    interval: Duration,
    next_ping: Instant,
    /// Many servers never answer a ping, so only one that has done so is expected to.
    answers: bool,
    pong_by: Option<Instant>,
}

impl KeepAlive {
    pub fn new(now: Now, flow: Flow, interval: Duration, rng: &mut Rng) -> Self {
        Self { flow, interval, next_ping: now.instant + jittered(interval, rng), answers: false, pong_by: None }
    }

    pub fn heard(&mut self, is_pong: bool) {
        self.answers |= is_pong && self.flow.transport != Transport::Udp;
        self.pong_by = None;
    }

    pub fn poll(&mut self, now: Now, rng: &mut Rng) -> Option<Due> {
        if now.has_reached(self.pong_by) {
            return Some(Due::Silent);
        }
        (self.next_ping <= now.instant).then(|| {
            self.next_ping = now.instant + jittered(self.interval, rng);
            self.pong_by = self.pong_by.or(self.answers.then(|| now.instant + PONG_TIMEOUT));
            Due::Ping
        })
    }

    pub fn deadline(&self) -> Instant {
        self.pong_by.map_or(self.next_ping, |pong_by| pong_by.min(self.next_ping))
    }
}

/// Between 80% and 100% of the interval, so that clients spread out (4.4.1).
fn jittered(interval: Duration, rng: &mut Rng) -> Duration {
    interval / 100 * (80 + rng.below(21) as u32)
}
