//! Sound files: WAV or AMR-WB in, WAV out. They are read as they play, so their length does not matter.

use std::{
    fs::{self, File},
    io::{self, BufRead, BufReader, BufWriter, Read},
    ops::RangeInclusive,
    path::Path,
};

use hound::{SampleFormat, WavReader, WavSpec, WavWriter};
use rubato::{
    Async, FixedAsync, Resampler, SincInterpolationParameters, SincInterpolationType, WindowFunction,
    audioadapter_buffers::direct::InterleavedSlice,
};

use crate::media::speech::{self, FRAME_SAMPLES, SAMPLE_RATE, Samples};

const RATES: RangeInclusive<u32> = 1000..=384_000;
/// Twenty minutes at the highest mode.
const LONGEST_AWB: u64 = 4 << 20;
/// A WAV header counts octets in 32 bits.
const MOST_RECORDED_SAMPLES: u32 = u32::MAX / 2 - 1024;

pub(super) type Sound = Box<dyn Iterator<Item = Samples>>;

#[derive(Debug, thiserror::Error)]
pub(super) enum Error {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("it is not a WAV file of PCM samples ({0}): convert it, with sox for example")]
    NotWav(hound::Error),
    #[error("it is not a single-channel AMR-WB file")]
    NotWideband,
    #[error("its sample rate of {0} Hz is outside 1 to 384 kHz")]
    Rate(u32),
    #[error("a WAV file can hold no more")]
    Full,
}

impl From<hound::Error> for Error {
    fn from(error: hound::Error) -> Self {
        match error {
            hound::Error::IoError(error) if error.raw_os_error().is_some() => Self::Io(error),
            other => Self::NotWav(other),
        }
    }
}

/// Opening a pipe would block the thread until somebody opens its other end.
pub(super) fn refuse_special(path: &Path) -> io::Result<&Path> {
    match fs::metadata(path) {
        Ok(metadata) if !metadata.is_file() => Err(io::Error::other("it is not an ordinary file")),
        _ => Ok(path),
    }
}

pub(super) fn read(path: &Path) -> Result<Sound, Error> {
    let mut file = BufReader::new(File::open(refuse_special(path)?)?);
    if file.fill_buf()?.starts_with(b"#!AMR") {
        let mut bytes = Vec::new();
        file.take(LONGEST_AWB).read_to_end(&mut bytes)?;
        return Ok(Box::new(speech::decode_file(&bytes).ok_or(Error::NotWideband)?));
    }
    let reader = WavReader::new(file)?;
    let rate = reader.spec().sample_rate;
    if rate == SAMPLE_RATE {
        return Ok(frames(mono(reader)));
    }
    let resampler = RATES.contains(&rate).then(|| resampler_from(rate));
    Ok(frames(resampled(mono(reader), resampler.flatten().ok_or(Error::Rate(rate))?)))
}

fn resampler_from(rate: u32) -> Option<Async<f32>> {
    let filter =
        SincInterpolationParameters::new(128, WindowFunction::Blackman2).interpolation(SincInterpolationType::Linear);
    Async::new_sinc(f64::from(SAMPLE_RATE) / f64::from(rate), 1.0, &filter, FRAME_SAMPLES, 1, FixedAsync::Output).ok()
}

/// The mean of the channels, from -1 to 1. A file that is cut short ends there.
fn mono(reader: WavReader<BufReader<File>>) -> impl Iterator<Item = f32> {
    let WavSpec { channels, bits_per_sample, sample_format, .. } = reader.spec();
    let full_scale = 2_f32.powi(i32::from(bits_per_sample) - 1);
    let mut samples: Box<dyn Iterator<Item = f32>> = match sample_format {
        SampleFormat::Float => Box::new(reader.into_samples::<f32>().map_while(Result::ok)),
        SampleFormat::Int => {
            Box::new(reader.into_samples::<i32>().map_while(move |sample| Some(sample.ok()? as f32 / full_scale)))
        }
    };
    let mean = move || Some((0..channels).map(|_| samples.next()).sum::<Option<f32>>()? / f32::from(channels));
    std::iter::from_fn(mean).fuse()
}

fn resampled(samples: impl Iterator<Item = f32>, mut resampler: Async<f32>) -> impl Iterator<Item = f32> {
    let delay = resampler.output_delay();
    // Silence after the end pushes the last of the sound through the filter.
    let flush = (2.0 * (delay + FRAME_SAMPLES) as f64 / resampler.resample_ratio()) as usize;
    let mut samples = samples.chain(std::iter::repeat_n(0.0, flush));
    let chunk = move || {
        let wanted = resampler.input_frames_next();
        let input: Vec<f32> = samples.by_ref().take(wanted).collect();
        Some(resampler.process(&InterleavedSlice::new(&input[..], 1, wanted).ok()?, None).ok()?.take_data())
    };
    std::iter::from_fn(chunk).flatten().skip(delay)
}

fn frames(samples: impl Iterator<Item = f32> + 'static) -> Sound {
    let mut samples = samples.fuse().map(|sample| (sample * 32768.0) as i16).peekable();
    Box::new(std::iter::from_fn(move || {
        samples.peek()?;
        Some(std::array::from_fn(|_| samples.next().unwrap_or(0)))
    }))
}

/// A WAV file whose header is true after every frame, so it is valid however the process ends.
pub(super) struct Recording(WavWriter<BufWriter<File>>);

impl Recording {
    pub fn create(path: &Path) -> Result<Self, Error> {
        let spec =
            WavSpec { channels: 1, sample_rate: SAMPLE_RATE, bits_per_sample: 16, sample_format: SampleFormat::Int };
        let mut writer = WavWriter::create(refuse_special(path)?, spec)?;
        writer.flush()?;
        Ok(Self(writer))
    }

    pub fn append(&mut self, samples: &Samples) -> Result<(), Error> {
        if self.0.len() >= MOST_RECORDED_SAMPLES {
            return Err(Error::Full);
        }
        samples.iter().try_for_each(|sample| self.0.write_sample(*sample))?;
        Ok(self.0.flush()?)
    }
}

#[cfg(test)]
mod tests {
    use std::f32::consts::TAU;

    use super::*;

    #[test]
    fn any_rate_and_sample_form_gives_the_same_sound() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("in.wav");
        let wave = |at: usize, rate: u32| 0.5 * (TAU * 440.0 * at as f32 / rate as f32).sin();
        for (sample_rate, channels, bits_per_sample) in
            [(8000, 1, 8), (16_000, 2, 16), (44_100, 2, 24), (48_000, 1, 32)]
        {
            let sample_format = if bits_per_sample == 32 { SampleFormat::Float } else { SampleFormat::Int };
            let spec = WavSpec { channels, sample_rate, bits_per_sample, sample_format };
            let mut writer = WavWriter::create(&path, spec).unwrap();
            for at in 0..sample_rate as usize / 5 * usize::from(channels) {
                let sample = wave(at / usize::from(channels), sample_rate);
                match sample_format {
                    SampleFormat::Float => writer.write_sample(sample),
                    SampleFormat::Int => writer.write_sample((sample * (1 << (bits_per_sample - 1)) as f32) as i32),
                }
                .unwrap();
            }
            writer.finalize().unwrap();
            let sound: Vec<i16> = read(&path).unwrap().flatten().collect();
            let error = |at: usize| (f32::from(sound[at]) / 32768.0 - wave(at, SAMPLE_RATE)).abs();
            assert!((100..3100).all(|at| error(at) < 0.1), "{spec:?}");
            assert!(sound.len() < 4800, "{spec:?}");
        }
    }

    #[test]
    fn a_file_that_is_no_sound_is_refused_with_its_cause() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("in.wav");
        assert!(matches!(read(&path), Err(Error::Io(_))));
        assert!(matches!(read(folder.path()), Err(Error::Io(_))));
        for bytes in [&b""[..], b"ID3 an MP3 file by another name"] {
            fs::write(&path, bytes).unwrap();
            assert!(matches!(read(&path), Err(Error::NotWav(_))));
        }
        fs::write(&path, b"#!AMR\n").unwrap();
        assert!(matches!(read(&path), Err(Error::NotWideband)));
    }

    #[test]
    fn a_recording_is_valid_while_it_is_being_written() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("out.wav");
        let mut recording = Recording::create(&path).unwrap();
        recording.append(&[7; FRAME_SAMPLES]).unwrap();
        assert_eq!(read(&path).unwrap().collect::<Vec<_>>(), [[7; FRAME_SAMPLES]]);
    }
}
