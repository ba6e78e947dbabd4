//! From a series of timings to a line of the report.

use std::time::Duration;

pub fn percentile(times: &mut [Duration], percent: usize) -> Duration {
    times.sort();
    times[(times.len() * percent).div_ceil(100) - 1]
}

pub fn verdict(met: bool) -> &'static str {
    if met { "met" } else { "MISSED" }
}

/// How many samples to take: the number on the command line, if there is one.
pub fn samples(usual: usize) -> usize {
    std::env::args().find_map(|argument| argument.parse().ok()).unwrap_or(usual).max(1)
}

pub fn summarise(what: &str, aim_ms: u32, mut times: Vec<Duration>) {
    let [median, p99] = [50, 99].map(|percent| percentile(&mut times, percent).as_secs_f64() * 1000.0);
    let (verdict, count) = (verdict(p99 < f64::from(aim_ms)), times.len());
    println!("{what:<40} median {median:7.2} ms   p99 {p99:7.2} ms   aim {aim_ms:3} ms: {verdict}   ({count} samples)");
}
