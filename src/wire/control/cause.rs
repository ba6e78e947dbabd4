//! Reject causes in plain words (TS 24.380 8.2.6.2, 8.2.10.2; TS 24.581 9.2.6.2, 9.2.10.2, 9.2.15.2).

use std::fmt;

use super::Kind;
use crate::base::text::printable;

/// Why the server refuses or takes back. The same number means different things in different messages.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Cause {
    pub code: u16,
    /// Our words for the code, then the server's own if it sent some.
    pub text: String,
}

impl Cause {
    /// Of a denial: another has the floor, or the limit of transmitters is reached.
    pub const BUSY: u16 = 1;
    pub const ALONE: u16 = 3;
    pub const RECEIVE_ONLY: u16 = 5;
    pub const QUEUE_FULL: u16 = 7;
    /// Of a revocation.
    pub const TOO_LONG: u16 = 2;
    pub const NO_PERMISSION: u16 = 3;
    pub const PRE_EMPTED: u16 = 4;
    /// Of Transmission Revoked only.
    pub const QUEUED_AGAIN: u16 = 7;
    pub const OTHER: u16 = 255;

    pub fn new(kind: Kind, code: u16, phrase: &str) -> Self {
        let text = match printable(phrase.trim()) {
            phrase if phrase.is_empty() => meaning(kind, code).to_owned(),
            phrase => format!("{} ({phrase})", meaning(kind, code)),
        };
        Self { code, text }
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

fn meaning(kind: Kind, code: u16) -> &'static str {
    use Kind::{FloorDeny, FloorRevoke, ReceiveMediaResponse, TransmissionRejected, TransmissionRevoked};
    let revokes = matches!(kind, FloorRevoke | TransmissionRevoked | Kind::TransmissionEndRequest);
    match (kind, code) {
        (FloorDeny, 1) => "someone else has the floor",
        (TransmissionRejected, 1) => "too many are transmitting already",
        (_, 1) if revokes => "nobody else is in the call",
        (_, 2) if revokes => "the time allowed is used up",
        (_, 2) => "the server has an internal error",
        (_, 3) if revokes => "you have no permission to send",
        (_, 3) => "nobody else is in the call",
        (_, 4) if revokes => "a request with higher priority took over",
        (_, 4) => "it is too soon to ask again",
        (ReceiveMediaResponse, 5) => "you may only send in this call",
        (_, 5) if revokes => "the server ended the stream",
        (_, 5) => "you may only receive in this call",
        (_, 6) => "the server has no resources left",
        (FloorDeny, 7) => "the queue is full",
        (FloorRevoke, 7) => "another user took the floor from you",
        (TransmissionRevoked, 7) => "your transmission went back into the queue",
        (ReceiveMediaResponse, 7) => "you receive as many streams as are allowed",
        (TransmissionRevoked, 8) => "nobody is receiving",
        _ => "the server gave no known reason",
    }
}
