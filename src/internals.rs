//! Private parts, opened to the benchmarks and fuzz targets. Nothing here is promised.

pub use crate::{simulation::storm::Storm, tui::rig::Rig};

pub mod base {
    pub use crate::base::*;
}

pub mod security {
    pub use crate::security::*;
}

pub mod wire {
    pub use crate::wire::*;
}
