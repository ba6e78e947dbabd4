//! A 3GPP MCPTT and MCVideo client.
//!
//! This is the library behind the `mcxterm` command. Read a [`Config`], start a client with [`Handle::start`], send
//! it [`Action`]s and read its [`Event`]s. Both are those of `mcxterm run`.
//!
//! ```no_run
#![doc = include_str!("../examples/embed.rs")]
//! ```

#![cfg_attr(not(feature = "internals"), warn(missing_docs))]

// A module uses only those of its own group and of the groups below it. `docs/architecture.md` has the design.

// Ways in for benchmarks, fuzzers and tests.
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals;
#[cfg(any(test, feature = "internals"))]
mod simulation;

// Front ends.
mod cli;
mod conform;
#[cfg(unix)]
mod control;
mod demo;
mod script;
mod setup;
mod tui;

// Sockets, threads, devices and the clock.
mod runtime;

// The two state machines, which know nothing of each other, and what passes between a client and its front ends.
mod action;
mod client;
mod config;
mod event;
mod lab;
mod tap;
mod trace;
mod view;

// Protocol engines. `media` labels its packets with a `tap::Protocol`, and uses nothing else from above.
mod media;
mod security;
mod sip;

// Bytes to types and back.
mod wire;

// Identities, time, randomness and secrets.
mod base;

pub use action::{Action, InvalidAction};
#[doc(hidden)]
pub use cli::main;
pub use config::{Config, Error as ConfigError};
pub use event::Event;
pub use runtime::{Events, Feed, Handle, Pending};
