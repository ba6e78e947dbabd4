//! Everything that touches the world: sockets, TLS, HTTP, the clock, threads, files and devices.

mod control_ports;
mod driver;
mod feed;
mod handle;
pub mod http;
pub mod lab;
mod link;
pub mod media;
mod recorder;
mod saver;
pub mod tls;
pub mod transport;

pub use driver::Launch;
pub use feed::Feed;
pub(crate) use handle::{Ending, event_now};
pub use handle::{Events, Handle, Pending};
pub use recorder::Recorder;

/// Each part has a thread of its own, so none needs a pool of them.
pub fn single_threaded() -> std::io::Result<tokio::runtime::Runtime> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()
}
