//! A 3GPP MCPTT and MCVideo client.

mod action;
mod base;
mod client;
mod config;
mod conform;
#[cfg(unix)]
mod control;
mod event;
mod lab;
mod media;
mod runtime;
mod script;
mod security;
mod sip;
mod tap;
mod trace;
mod tui;
mod view;
mod wire;

pub use action::{Action, InvalidAction};
pub use config::{Config, Error as ConfigError};
pub use event::Event;
