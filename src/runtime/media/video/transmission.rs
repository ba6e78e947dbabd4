//! The thread that takes and encodes our pictures while we may transmit.

use std::{
    sync::mpsc::{self, RecvTimeoutError},
    time::Instant,
};

use super::{
    picture,
    source::{self, Source},
    spawn,
};
use crate::{
    media::{
        Session,
        video::codec::{Decoder, Encoder, PICTURE_INTERVAL},
    },
    runtime::media::{
        Pictures,
        worker::{Inbox, Message},
    },
};

/// The thread ends when this is dropped.
pub(super) struct Transmission {
    _stop: mpsc::Sender<()>,
}

impl Transmission {
    pub fn start(input: &str, session: &Session, pictures: &Pictures, inbox: &Inbox) -> Self {
        let (stop, stopped) = mpsc::channel();
        let may_fragment = session.video.as_ref().is_some_and(|line| line.format.packetization_mode != 0);
        let (input, name, pictures) = (input.to_owned(), session.name.clone(), pictures.clone());
        spawn("video encoder", inbox, move |inbox| {
            let sent = Source::open(&input, name)
                .and_then(|source| transmit(source, may_fragment, &stopped, &pictures, inbox));
            pictures.set_preview(None);
            if let Err(error) = sent {
                inbox.notice(format!("Sending sound without a picture: {input}: {error}"));
            }
        });
        Self { _stop: stop }
    }
}

fn transmit(
    mut source: Source,
    may_fragment: bool,
    stopped: &mpsc::Receiver<()>,
    pictures: &Pictures,
    inbox: &Inbox,
) -> Result<(), source::Error> {
    let mut encoder = Encoder::new(may_fragment)?;
    // The preview is decoded from what is sent, so it shows what the others see.
    let mut preview = pictures.is_watched().then(Decoder::new).transpose()?;
    let mut due = Instant::now();
    while stopped.recv_timeout(due.saturating_duration_since(Instant::now())) == Err(RecvTimeoutError::Timeout) {
        let taken = source.take()?;
        let time = Instant::now();
        due = (due + PICTURE_INTERVAL).max(time + PICTURE_INTERVAL / 4);
        let coded = encoder.encode(&taken)?;
        inbox.post(Message::Encoded { time, picture: coded.clone() });
        if let Some(decoded) = preview.as_mut().filter(|_| !coded.is_empty()).and_then(|decoder| decoder.decode(&coded))
        {
            pictures.set_preview(Some(picture(&decoded, None, time)));
        }
    }
    Ok(())
}
