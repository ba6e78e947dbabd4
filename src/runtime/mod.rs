//! Everything that touches the world: sockets, TLS, HTTP, the clock, threads, files and devices.

mod feed;
mod handle;
pub mod http;
pub mod lab;
mod launch;
pub mod media;
pub mod tls;
pub mod transport;

pub use launch::Launch;
pub use feed::Feed;
pub(crate) use handle::{Ending, event_now};
pub use handle::{Events, Handle, Pending};

/// Each part has a thread of its own, so none needs a pool of them.
pub fn single_threaded() -> std::io::Result<tokio::runtime::Runtime> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()
}
