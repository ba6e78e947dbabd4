//! ALSA and OpenH264 print to standard error by themselves, which would tear a full-screen display.

use std::{io, path::Path};

/// Puts standard error back when dropped.
#[derive(Debug)]
#[must_use]
pub struct Diversion {
    #[cfg(unix)]
    original: std::os::fd::OwnedFd,
}

/// Sends everything written to standard error, by any library, to the end of `log`.
#[cfg(unix)]
pub fn divert_stderr(log: &Path) -> io::Result<Diversion> {
    use std::os::{fd::AsFd, unix::fs::OpenOptionsExt};

    const LONGEST_LOG: u64 = 1 << 20;

    let file = std::fs::File::options().create(true).append(true).mode(0o600).open(log)?;
    if file.metadata()?.len() > LONGEST_LOG {
        file.set_len(0)?;
    }
    let original = io::stderr().as_fd().try_clone_to_owned()?;
    rustix::stdio::dup2_stderr(file)?;
    Ok(Diversion { original })
}

/// Standard error stays where it is: the sound systems of other platforms print nothing.
#[cfg(not(unix))]
pub fn divert_stderr(_log: &Path) -> io::Result<Diversion> {
    Ok(Diversion {})
}

#[cfg(unix)]
impl Drop for Diversion {
    fn drop(&mut self) {
        let _ = rustix::stdio::dup2_stderr(&self.original);
    }
}
