//! What the benchmarks share.

// Each benchmark uses a part of this.
#![allow(dead_code, clippy::unwrap_used)]

pub mod figures;
pub mod process;
pub mod proxy;
#[path = "../../tests/support/mod.rs"]
pub mod support;
pub mod terminal;
