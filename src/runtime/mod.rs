pub mod http;
pub mod lab;
pub mod media;
pub mod tls;
pub mod transport;
