//! Test vectors, from hex and from files.

use serde_json::Value;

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
