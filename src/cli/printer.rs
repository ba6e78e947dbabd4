//! Writes events to standard output on a thread of its own, so that a stalled reader stalls nothing else.

use std::{
    io::{self, Write},
    sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender},
    thread,
    time::{Duration, Instant},
};

use crate::{event::Kind, runtime::Events};

/// How many results a script may run ahead of its reader: well within what the event queue keeps.
const LEAD: usize = 2048;
/// After the client has exited, a reader that takes nothing for this long is given up.
const PATIENCE: Duration = Duration::from_millis(2500);
/// However long the log-off took, the last lines get this.
const LEAST_PATIENCE: Duration = Duration::from_millis(100);

pub struct Printer {
    progress: Receiver<()>,
}

/// Holds a script back while too many of its results are unread, so that none is lost.
pub struct Pace(SyncSender<()>);

impl Pace {
    pub fn wait_for_room(&self) {
        self.0.send(()).ok();
    }
}

impl Printer {
    pub fn start(events: Events) -> io::Result<(Self, Pace)> {
        let (pace, unread) = mpsc::sync_channel(LEAD);
        let (wrote, progress) = mpsc::sync_channel(1);
        thread::Builder::new().name("events".into()).spawn(move || {
            if let Err(error) = print_all(events, &unread, &wrote) {
                super::report(format_args!("events are no longer written: {error}"));
            }
        })?;
        Ok((Self { progress }, Pace(pace)))
    }

    /// Waits for the last event to be written, as long as the reader keeps reading.
    pub fn finish(self, quit_at: Instant) {
        self.progress.try_recv().ok();
        let mut patience = PATIENCE.saturating_sub(quit_at.elapsed()).max(LEAST_PATIENCE);
        loop {
            match self.progress.recv_timeout(patience) {
                Ok(()) => patience = PATIENCE,
                Err(RecvTimeoutError::Timeout | RecvTimeoutError::Disconnected) => return,
            }
        }
    }
}

fn print_all(mut events: Events, unread: &Receiver<()>, wrote: &SyncSender<()>) -> io::Result<()> {
    let mut output = io::stdout();
    while let Some(event) = events.blocking_recv() {
        for event in events.gap().iter().chain([&event]) {
            output.write_all(format!("{event}\n").as_bytes())?;
        }
        output.flush()?;
        if matches!(event.kind, Kind::Result { .. }) {
            unread.try_recv().ok();
        }
        wrote.try_send(()).ok();
    }
    Ok(())
}
