//! Bytes to types and back. Nothing here keeps state.

pub mod body;
pub mod control;
pub mod documents;
pub mod sdp;
pub mod sip;
pub mod xml;
