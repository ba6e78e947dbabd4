//! The media plane without its I/O: RTP streams, speech and video.

mod command;
mod endpoint;
mod output;
mod rtp;
pub mod speech;
#[cfg(test)]
pub mod testing;
pub mod video;

use std::path::Path;

pub use command::{Command, Keys, Report, Session, Statistics, Tone, Transmitter, VideoStatistics};
pub use endpoint::Endpoint;
pub use output::{Output, Traffic};

/// Whether an input or output of `[audio]` or `[video]` is a file, and not a device or a keyword.
pub fn names_a_file(name: &str) -> bool {
    let extension = Path::new(name).extension().unwrap_or_default();
    ["wav", "awb", "h264", "264", "avc"].iter().any(|known| extension.eq_ignore_ascii_case(known))
}
