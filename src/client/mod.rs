mod directory;
mod floor;
mod provisioning;
mod transmission;

pub use directory::Directory;
