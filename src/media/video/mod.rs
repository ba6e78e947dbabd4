//! Video: H.264 in RTP (RFC 6184) and, with the `video` feature, the codec and the test picture.

#[cfg(feature = "video")]
pub mod codec;
mod depacketiser;
#[cfg(feature = "video")]
mod font;
pub mod nal;
#[cfg(any(test, feature = "video"))]
mod packetiser;
#[cfg(feature = "video")]
pub mod pattern;
mod receiver;
#[cfg(feature = "video")]
mod yuv;

use std::time::Instant;

#[cfg(any(test, feature = "video"))]
pub(super) use packetiser::packetise;
pub(super) use receiver::Receiver;
#[cfg(feature = "video")]
pub use yuv::Yuv;

use crate::base::UserId;

/// A received picture, not yet decoded.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Coded {
    pub ssrc: u32,
    /// In Annex B form. An IDR picture starts with its parameter sets.
    pub bytes: Vec<u8>,
    pub is_idr: bool,
    /// Pictures that are not shown are decoded too, so that a change of transmitter is immediate.
    pub shown: bool,
    pub sender: Option<UserId>,
    pub time: Instant,
}
