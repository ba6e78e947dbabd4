//! H.264 coding. Only this file knows which library does the work.

use std::time::Duration;

use openh264::{
    OpenH264API,
    decoder::{self, DecodedYUV, DecoderConfig, Flush},
    encoder::{self, BitRate, EncoderConfig, FrameRate, IntraFramePeriod, QpRange, RateControlMode},
    formats::{YUVSlices, YUVSource},
};

use super::Yuv;

const PICTURES_PER_SECOND: u32 = 15;
pub const PICTURE_INTERVAL: Duration = Duration::from_nanos(1_000_000_000 / PICTURES_PER_SECOND as u64);
const BITS_PER_SECOND: u32 = 500_000;
/// Keeps each unit within one packet, for a peer that takes no fragments.
const SMALL_SLICE: u32 = 1100;

#[derive(Debug, thiserror::Error)]
#[error("the H.264 codec failed: {0}")]
pub struct Error(#[from] openh264::Error);

/// Constrained Baseline, which a decoder of any profile that MCVideo names can read.
pub struct Encoder(encoder::Encoder);

impl Encoder {
    pub fn new(may_fragment: bool) -> Result<Self, Error> {
        let config = EncoderConfig::new()
            .rate_control_mode(RateControlMode::Bitrate)
            .bitrate(BitRate::from_bps(BITS_PER_SECOND))
            .max_frame_rate(FrameRate::from_hz(PICTURES_PER_SECOND as f32))
            .qp(QpRange::new(18, 45))
            // An IDR picture each second ends the effect of a loss, and lets a late receiver in.
            .intra_frame_period(IntraFramePeriod::from_num_frames(PICTURES_PER_SECOND))
            .num_threads(1);
        let config = if may_fragment { config } else { config.max_slice_len(SMALL_SLICE) };
        Ok(Self(encoder::Encoder::with_api_config(OpenH264API::from_source(), config)?))
    }

    /// In Annex B form; empty where the picture is skipped to keep the bit rate.
    pub fn encode(&mut self, picture: &Yuv) -> Result<Vec<u8>, Error> {
        let (width, [y, u, v]) = (picture.width, &picture.planes);
        let slices = YUVSlices::new((y, u, v), (width, picture.height), (width, width / 2, width / 2));
        Ok(self.0.encode(&slices)?.to_vec())
    }
}

pub struct Decoder(decoder::Decoder);

impl Decoder {
    pub fn new() -> Result<Self, Error> {
        // Flushing after each picture breaks streams whose pictures are reordered.
        let config = DecoderConfig::new().flush_after_decode(Flush::NoFlush);
        Ok(Self(decoder::Decoder::with_api_config(OpenH264API::from_source(), config)?))
    }

    /// Nothing while a picture is incomplete, or from a loss until the next IDR picture.
    pub fn decode(&mut self, annex_b: &[u8]) -> Option<Decoded<'_>> {
        self.0.decode(annex_b).ok().flatten().map(Decoded)
    }
}

pub struct Decoded<'a>(DecodedYUV<'a>);

impl Decoded<'_> {
    /// Width and height.
    pub fn size(&self) -> (usize, usize) {
        self.0.dimensions()
    }

    pub fn to_rgb(&self) -> Vec<u8> {
        let mut rgb = vec![0; self.0.rgb8_len()];
        self.0.write_rgb8(&mut rgb);
        rgb
    }

    /// At a size fit for sending.
    pub fn to_yuv(&self) -> Option<Yuv> {
        let ((width, height), (y, u, v)) = (self.size(), self.0.strides());
        Yuv::from_planes(width, height, [(self.0.y(), y), (self.0.u(), u), (self.0.v(), v)])
    }
}
