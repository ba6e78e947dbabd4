//! What the tests of every layer share: seeded damage to input, and media ports without sockets.

use std::{
    collections::BTreeSet,
    io,
    net::IpAddr,
    sync::{Arc, Mutex},
};

use super::{MediaPorts, PortAllocator, Rng};

/// A random place in `items`.
pub fn place<T>(items: &[T], rng: &mut Rng) -> usize {
    rng.below(items.len() as u64) as usize
}

/// Replaces one of `items` with one of `marks`, which are what a grammar is most sensitive to.
pub fn spoil<T: Copy>(items: &mut [T], marks: &[T], rng: &mut Rng) {
    let at = place(items, rng);
    items[at] = marks[place(marks, rng)];
}

/// `bytes` with a few octets changed, repeated or dropped.
pub fn damaged(bytes: &[u8], rng: &mut Rng) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    for _ in 0..=rng.below(3) {
        if bytes.is_empty() {
            break;
        }
        let [at, other] = [(); 2].map(|()| place(&bytes, rng));
        match rng.below(8) {
            0 => bytes.truncate(at),
            1 | 2 => _ = bytes.remove(at),
            3 | 4 => bytes.insert(at, bytes[other]),
            5 => bytes[at] = bytes[other],
            _ => bytes[at] = rng.u32() as u8,
        }
    }
    bytes
}

/// A copy that differs: cut short, or with one octet changed, added or removed.
pub fn mutated(original: &[u8], rng: &mut Rng) -> Vec<u8> {
    let mut bytes = original.to_vec();
    let at = place(&bytes, rng);
    match rng.below(5) {
        0 => bytes.truncate(at),
        1 => bytes.insert(at, rng.u32() as u8),
        2 => drop(bytes.remove(at)),
        _ => bytes[at] ^= 1 << rng.below(8),
    }
    bytes
}

/// Audio ports from 40010 up, ten apart. Clones share the record of those in use.
#[derive(Clone, Default)]
pub struct Ports(Arc<Mutex<BTreeSet<u16>>>);

impl Ports {
    fn around(audio: u16, with_video: bool) -> MediaPorts {
        MediaPorts { audio, video: with_video.then_some(audio + 2), control: audio + 4 }
    }

    pub fn are_all_free(&self) -> bool {
        self.0.lock().unwrap().is_empty()
    }

    /// The control port of the newest call.
    pub fn last_control(&self) -> u16 {
        Self::around(*self.0.lock().unwrap().last().unwrap(), false).control
    }
}

impl PortAllocator for Ports {
    fn reserve(&mut self, _: IpAddr, with_video: bool) -> io::Result<MediaPorts> {
        let mut used = self.0.lock().unwrap();
        let audio = used.last().unwrap_or(&40_000) + 10;
        used.insert(audio);
        Ok(Self::around(audio, with_video))
    }

    fn release(&mut self, ports: MediaPorts) {
        assert!(self.0.lock().unwrap().remove(&ports.audio), "ports are released twice");
    }
}
