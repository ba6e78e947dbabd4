//! The text of a Digest challenge or answer (RFC 3261 25.1, RFC 8760).

use super::grammar::{Params, quote};

/// The fields of a challenge or of an answer to one.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Digest(Params);

impl Digest {
    /// Nothing, for another scheme.
    pub fn parse(value: &str) -> Option<Self> {
        let (scheme, fields) = value.split_once(char::is_whitespace)?;
        scheme.eq_ignore_ascii_case("Digest").then(|| Self(Params::parse(fields, ',')))
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name)
    }

    /// A header value with some fields as quoted strings and others as tokens.
    pub fn write(quoted: &[(&str, &str)], tokens: &[(&str, &str)]) -> String {
        let quoted = quoted.iter().map(|(name, value)| format!("{name}={}", quote(value)));
        let tokens = tokens.iter().map(|(name, value)| format!("{name}={value}"));
        format!("Digest {}", quoted.chain(tokens).collect::<Vec<_>>().join(", "))
    }
}
