//! The media engine: the threads, sockets, devices and files around [`crate::media`].

mod pictures;
mod ports;

pub use pictures::{Picture, Pictures};
pub use ports::Ports;
