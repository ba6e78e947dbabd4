mod directory;
mod floor;
pub mod provisioning;
mod transmission;

pub use directory::Directory;
