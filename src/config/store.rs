//! The file that holds [`Saved`]: one for each user on each network.

use std::{
    fs, io,
    path::{Path, PathBuf},
};

use serde::{Deserialize, Serialize};

use super::{Config, Saved, files};

const FORMAT: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    format: u32,
    #[serde(flatten)]
    saved: T,
}

#[derive(Debug, Clone)]
pub struct Store {
    path: PathBuf,
}

impl Store {
    /// The port is no part of a network's name: it changes with the transport.
    pub fn new(folder: &Path, config: &Config) -> Self {
        let (user, proxy) = (&config.user.public_id, &config.sip.proxy);
        let host = proxy.rsplit_once(':').map_or(&**proxy, |(host, _)| host);
        let digest = ring::digest::digest(&ring::digest::SHA256, format!("{user} {host}").as_bytes());
        let name: String = user.user_part().chars().filter(char::is_ascii_alphanumeric).take(32).collect();
        Self { path: folder.join(format!("{name}-{}.json", hex::encode(&digest.as_ref()[..6]))) }
    }

    /// A file that makes no sense is set aside, and the error says so.
    pub fn read(&self) -> Result<Saved, String> {
        let path = self.path.display();
        let text = match files::read(&self.path) {
            Ok(text) => text,
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Saved::default()),
            Err(error) => return Err(format!("The saved state in {path} cannot be read: {error}")),
        };
        let problem = match serde_json::from_slice::<Versioned<Saved>>(&text) {
            Ok(Versioned { format: FORMAT, saved }) => return Ok(saved),
            Ok(Versioned { format, .. }) => format!("has format {format}, which this version cannot read"),
            Err(error) => format!("is damaged at line {}", error.line()),
        };
        let aside = self.path.with_added_extension("old");
        Err(match fs::rename(&self.path, &aside) {
            Ok(()) => format!("The saved state {problem}. It is set aside as {}", aside.display()),
            Err(error) => format!("The saved state in {path} {problem}, and cannot be set aside: {error}"),
        })
    }

    pub fn write(&self, saved: &Saved) -> Result<(), String> {
        serde_json::to_vec_pretty(&Versioned { format: FORMAT, saved })
            .map_err(io::Error::other)
            .and_then(|text| files::replace_private(&self.path, &text))
            .map_err(|error| format!("The state cannot be saved in {}: {error}", self.path.display()))
    }
}
