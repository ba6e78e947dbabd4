pub mod http;
pub mod media;
pub mod tls;
pub mod transport;
