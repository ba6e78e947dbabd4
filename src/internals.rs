//! Private parts, opened to the benchmarks and fuzz targets. Nothing here is promised.

pub use crate::{script::Script, simulation::storm::Storm, tui::rig::Rig};

pub mod base {
    pub use crate::base::*;
}

pub mod client {
    pub use crate::client::*;

    /// A client with nothing saved.
    pub fn new(config: crate::Config, ports: Box<dyn super::base::PortAllocator>, now: super::base::Now) -> Client {
        Client::new(config, Default::default(), ports, super::base::Rng::seeded(1), now)
    }

    pub fn action(number: u64, action: crate::Action) -> Input {
        Input::Action(crate::action::ActionId(number), action)
    }
}

pub mod conform {
    pub use crate::conform::*;
}

pub mod lab {
    pub use crate::lab::*;
}

pub mod media {
    pub use crate::media::*;
}

pub mod security {
    pub use crate::security::*;
}

pub mod sip {
    pub use crate::sip::*;
}

pub mod trace {
    pub use crate::{tap::*, trace::*};
}

pub mod wire {
    pub use crate::wire::*;
}

/// Where the prompt's completion of `line` starts.
pub fn complete(line: &str) -> usize {
    crate::action::hint(line);
    crate::action::complete(line, &Default::default()).start
}
