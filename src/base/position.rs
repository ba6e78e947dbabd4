//! A place on the earth.

use serde::Serialize;

/// Degrees north and east, in WGS 84.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct Position {
    pub latitude: f64,
    pub longitude: f64,
}
