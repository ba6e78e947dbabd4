//! A Video4Linux camera, in the YUYV form that every USB camera offers.

use std::io;

use linuxvideo::{
    Device, Fract,
    format::{PixFormat, PixelFormat},
    stream::ReadStream,
};

use crate::media::video::Yuv;

/// A camera often spoils its first pictures.
const MOST_SPOILT: usize = 30;

pub(super) struct Camera {
    stream: ReadStream,
    width: usize,
    height: usize,
    stride: usize,
}

impl Camera {
    pub fn open(path: &str) -> io::Result<Self> {
        let capture = Device::open(path)?.video_capture(PixFormat::new(640, 360, PixelFormat::YUYV))?;
        let format = capture.format();
        if format.pixel_format() != PixelFormat::YUYV {
            return Err(io::Error::other("the camera does not offer YUYV pictures"));
        }
        let (width, height) = (format.width() as usize, format.height() as usize);
        let stride = (format.bytes_per_line() as usize).max(2 * width);
        // Only a wish: a faster camera's extra pictures are skipped.
        let _ = capture.set_frame_interval(Fract::new(1, 15));
        Ok(Self { stream: capture.into_stream()?, width, height, stride })
    }

    /// The newest picture, waiting for one if there is none.
    pub fn take(&mut self) -> io::Result<Yuv> {
        let (width, height, stride) = (self.width, self.height, self.stride);
        let mut newest = None;
        for _ in 0..MOST_SPOILT {
            let unpacked = self.stream.dequeue(|view| {
                Ok(if view.is_error() { None } else { Yuv::from_yuyv(width, height, stride, &view) })
            })?;
            newest = unpacked.or(newest);
            if newest.is_some() && self.stream.will_block()? {
                break;
            }
        }
        newest.ok_or_else(|| io::Error::other("the camera gives only broken pictures"))
    }
}
