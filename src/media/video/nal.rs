//! NAL units, and the byte stream that joins them (H.264 7.3.1, Annex B).

pub const IDR: u8 = 5;
pub const SPS: u8 = 7;
pub const PPS: u8 = 8;
pub const STAP_A: u8 = 24;
pub const FU_A: u8 = 28;

pub const TYPE_MASK: u8 = 0x1f;
pub const FU_START: u8 = 0x80;
pub const FU_END: u8 = 0x40;

pub fn kind(unit: &[u8]) -> u8 {
    unit.first().map_or(0, |header| header & TYPE_MASK)
}

/// The units of a byte stream, without their start codes.
pub fn units(stream: &[u8]) -> impl Iterator<Item = &[u8]> {
    let find = |bytes: &[u8]| bytes.windows(3).position(|window| matches!(window, [0, 0, 1]));
    let mut rest = find(stream).map(|at| &stream[at + 3..]);
    let padded = std::iter::from_fn(move || {
        let bytes = rest?;
        let end = find(bytes);
        rest = end.map(|at| &bytes[at + 3..]);
        Some(&bytes[..end.unwrap_or(bytes.len())])
    });
    padded.filter_map(|unit| Some(&unit[..=unit.iter().rposition(|octet| *octet != 0)?]))
}

pub fn append(stream: &mut Vec<u8>, unit: &[u8]) {
    stream.extend([0, 0, 0, 1]);
    stream.extend_from_slice(unit);
}
