//! The configuration, and what the client remembers between runs.

mod saved;
mod settings;

pub(crate) use saved::Saved;
pub use settings::Config;
pub(crate) use settings::*;
