//! What the targets share.

use std::{fs, path::Path};

use mcxterm::internals::{
    base::{MediaPorts, Rng, Service},
    wire::sdp::{Implicit, Negotiated, Negotiator, Options},
};

/// Parts one input into several messages.
pub const GAP: &[u8] = b"<==>";
pub const SERVICES: [Service; 2] = [Service::Mcptt, Service::Mcvideo];
pub const PORTS: MediaPorts = MediaPorts { audio: 4000, video: Some(4002), control: 4004 };

/// A target that checks each input with `$check`, and first writes `$seeds` into its corpus.
#[macro_export]
macro_rules! target {
    ($seeds:expr, $check:expr) => {
        libfuzzer_sys::fuzz_target!(init: $crate::sow(env!("CARGO_BIN_NAME"), $seeds), |input: &[u8]| $check(input));
    };
}

pub fn sow(target: &str, seeds: Vec<Vec<u8>>) {
    let corpus = Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus").join(target);
    fs::create_dir_all(&corpus).unwrap();
    for (number, seed) in seeds.iter().enumerate() {
        fs::write(corpus.join(format!("seed-{number}")), seed).unwrap();
    }
}

/// A file of the project.
pub fn file(path: &str) -> Vec<u8> {
    fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)).unwrap()
}

/// The string literals in a file of tests, which are their samples.
pub fn samples(path: &str) -> Vec<Vec<u8>> {
    let source = String::from_utf8(file(path)).unwrap().replace("'\"'", "");
    let (mut bytes, mut found) = (source.bytes().peekable(), Vec::new());
    while bytes.any(|byte| byte == b'"') {
        let mut sample = Vec::new();
        while let Some(byte) = bytes.next().filter(|&byte| byte != b'"') {
            match (byte, bytes.next_if(|_| byte == b'\\')) {
                (_, Some(b'\n')) => while bytes.next_if_eq(&b' ').is_some() {},
                (_, Some(b'r')) => sample.push(b'\r'),
                (_, Some(b'n')) => sample.push(b'\n'),
                (_, escaped) => sample.push(escaped.unwrap_or(byte)),
            }
        }
        found.push(sample);
    }
    found
}

pub fn messages(mut input: &[u8]) -> Vec<&[u8]> {
    let mut messages = Vec::new();
    while let Some(at) = input.windows(GAP.len()).position(|window| window[0] == GAP[0] && window == GAP) {
        messages.push(&input[..at]);
        input = &input[at + GAP.len()..];
    }
    messages.push(input);
    messages
}

pub fn negotiator(service: Service) -> Negotiator {
    Negotiator::new(service, [192, 0, 2, 1].into(), PORTS, Options::default(), &mut Rng::seeded(1))
}

pub fn call(service: Service) -> Negotiated {
    negotiator(service).answer(&negotiator(service).offer(false), Implicit::NotRequested).unwrap().1
}

#[track_caller]
pub fn assert_printable(text: impl ToString) {
    let text = text.to_string();
    assert!(!text.contains(|c: char| c.is_control() && c != '\n'), "{text:?}");
}
