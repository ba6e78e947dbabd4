//! The vocabulary that every layer shares.

mod identity;
mod net;
mod random;
mod secret;
mod service;
pub mod text;
mod time;

pub use identity::{AliasId, ClientId, GroupId, InvalidUri, Uri, UserId};
pub use net::{Datagram, Flow, MediaPorts, PortAllocator, Transport};
pub use random::Rng;
pub use secret::Secret;
pub use service::Service;
pub use time::{Backoff, Now, earliest};
