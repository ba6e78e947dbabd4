//! A client that has not started, so that its subscribers miss nothing.

use std::io;

use super::Handle;

pub struct Launch {
    handle: Handle,
    spawn: Box<dyn FnOnce() -> io::Result<()> + Send>,
}

impl Launch {
    pub fn handle(&self) -> &Handle {
        &self.handle
    }

    pub fn start(self) -> io::Result<Handle> {
        (self.spawn)().map(|()| self.handle)
    }
}
