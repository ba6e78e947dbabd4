//! The timer values of RFC 3261 table 4, and the arithmetic of expiry.

use std::time::{Duration, Instant};

use crate::base::Now;

pub const T1: Duration = Duration::from_millis(500);
pub const T2: Duration = Duration::from_secs(4);
/// 64*T1: timers B, D, F, H, J, L, M and N.
pub const TRANSACTION_TIMEOUT: Duration = Duration::from_secs(32);
/// How long an INVITE may ring, after a proxy's timer C.
pub const LONGEST_RINGING: Duration = Duration::from_secs(200);

/// An Expires value as a duration that any clock can add: the largest would be 136 years.
pub fn lifetime(seconds: u32) -> Duration {
    const TEN_YEARS: u32 = 10 * 365 * 24 * 3600;
    Duration::from_secs(seconds.min(TEN_YEARS).into())
}

/// When to refresh what was granted for `seconds` (TS 24.229 5.1.1.4.1).
pub fn refresh_after(seconds: u32) -> Duration {
    if seconds > 1200 { lifetime(seconds) - Duration::from_secs(600) } else { (lifetime(seconds) / 2).max(T1) }
}

/// An interval that starts at T1 and doubles up to a limit: timers A, E and G.
#[derive(Debug, Clone, Copy)]
pub struct Retransmission {
    pub at: Instant,
    interval: Duration,
    longest: Duration,
}

impl Retransmission {
    pub fn start(now: Now, longest: Duration) -> Self {
        Self { at: now.instant + T1, interval: T1, longest }
    }

    /// Whether it is time to send again. If so, the next interval begins.
    pub fn fire(&mut self, now: Now) -> bool {
        let due = self.at <= now.instant;
        if due {
            self.interval = (self.interval * 2).min(self.longest);
            self.at = now.instant + self.interval;
        }
        due
    }

    pub fn slow_down(&mut self) {
        self.interval = self.longest;
    }
}
