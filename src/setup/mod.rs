//! First steps on a new network: writing a configuration, and checking it.

mod doctor;
mod init;

pub use doctor::Doctor;
pub use init::init;
