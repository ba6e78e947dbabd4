//! Helpers for the tests of this module.

use serde_json::Value;

use crate::base::Rng;

pub fn bytes(hex: &str) -> Vec<u8> {
    hex::decode(hex.split_whitespace().collect::<String>()).unwrap()
}

pub fn array<const N: usize>(hex: &str) -> [u8; N] {
    bytes(hex).try_into().unwrap()
}

/// A file of other people's vectors.
pub fn reference(name: &str) -> Value {
    let folder = std::env::var("MCXTERM_REFERENCE").expect("MCXTERM_REFERENCE names the folder of reference material");
    serde_json::from_slice(&std::fs::read(format!("{folder}/vectors/{name}")).unwrap()).unwrap()
}

pub fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

/// A copy that differs: cut short, or with one octet changed, added or removed.
pub fn mutated(original: &[u8], rng: &mut Rng) -> Vec<u8> {
    let mut bytes = original.to_vec();
    let at = rng.below(bytes.len() as u64) as usize;
    match rng.below(5) {
        0 => bytes.truncate(at),
        1 => bytes.insert(at, rng.u32() as u8),
        2 => drop(bytes.remove(at)),
        _ => bytes[at] ^= 1 << rng.below(8),
    }
    bytes
}
