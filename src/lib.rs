//! A 3GPP MCPTT and MCVideo client.

mod base;
mod client;
mod lab;
mod media;
mod runtime;
mod security;
mod sip;
mod wire;
