//! A 3GPP MCPTT and MCVideo client.
//!
//! This is the library behind the `mcxterm` command. Read a [`Config`], start a client with [`Handle::start`], send
//! it [`Action`]s and read its [`Event`]s. Both are those of `mcxterm run`.
//!
//! ```no_run
#![doc = include_str!("../examples/embed.rs")]
//! ```

#![cfg_attr(not(feature = "internals"), warn(missing_docs))]

mod action;
mod base;
mod cli;
mod client;
mod config;
mod conform;
#[cfg(unix)]
mod control;
mod demo;
mod event;
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals;
mod lab;
mod media;
mod runtime;
mod script;
mod security;
mod setup;
#[cfg(any(test, feature = "internals"))]
mod simulation;
mod sip;
mod tap;
mod trace;
mod tui;
mod view;
mod wire;

pub use action::{Action, InvalidAction};
#[doc(hidden)]
pub use cli::main;
pub use config::{Config, Error as ConfigError};
pub use event::Event;
pub use runtime::{Events, Feed, Handle, Pending};
