//! Description to text.

use std::{
    fmt::{self, Display, Formatter},
    net::IpAddr,
};

use base64::{Engine, engine::general_purpose::STANDARD};

use super::{Description, Reporters, Section, Stream, profile};
use crate::base::Service;

const VIDEO_KBITS: u32 = 600;
const AUDIO_RTCP_BITS: u32 = 2000;
const VIDEO_RTCP_BITS: u32 = 5000;

macro_rules! line {
    ($f:expr, $($text:tt)*) => {{
        write!($f, $($text)*)?;
        $f.write_str("\r\n")?
    }};
}

fn connection(address: IpAddr) -> String {
    format!("IN IP{} {address}", if address.is_ipv4() { 4 } else { 6 })
}

fn bandwidths(f: &mut Formatter<'_>, kbits: u32, reporters: Reporters, rtcp_bits: u32) -> fmt::Result {
    let (senders, others) = match reporters {
        Reporters::Everyone => (0, rtcp_bits),
        Reporters::Senders => (rtcp_bits, 0),
        Reporters::Nobody => (0, 0),
    };
    line!(f, "b=AS:{kbits}\r\nb=RS:{senders}\r\nb=RR:{others}");
    Ok(())
}

impl Display for Description {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        line!(f, "v=0");
        line!(f, "o=- {} {} {}", self.session_id, self.version, connection(self.address));
        line!(f, "s=-");
        line!(f, "c={}", connection(self.address));
        line!(f, "b=AS:{}", self.audio_kbits() + self.video().map_or(0, |_| VIDEO_KBITS));
        line!(f, "t=0 0");
        if let Some(message) = &self.key_mgmt {
            line!(f, "a=key-mgmt:mikey {}", STANDARD.encode(message));
        }
        self.sections.iter().try_for_each(|section| self.section(f, section))
    }
}

impl Description {
    /// Whole IP packets of the highest AMR-WB mode, fifty a second.
    fn audio_kbits(&self) -> u32 {
        if self.address.is_ipv4() { 41 } else { 49 }
    }

    fn section(&self, f: &mut Formatter<'_>, section: &Section) -> fmt::Result {
        match section {
            Section::Audio(audio) => {
                let number = audio.format.payload_type;
                line!(f, "m=audio {} {} {number}", audio.address.port(), profile(audio.secure));
                line!(f, "i={}", if self.service == Service::Mcptt { "speech" } else { "audio component of MCVideo" });
                self.own_connection(f, audio.address.ip())?;
                bandwidths(f, self.audio_kbits(), audio.reporters, AUDIO_RTCP_BITS)?;
                line!(f, "a=rtpmap:{number} AMR-WB/16000/1");
                line!(f, "a=fmtp:{number} {}", audio.format.fmtp());
                line!(f, "a=ptime:{}", audio.format.ptime);
                line!(f, "a=maxptime:{}", audio.format.maxptime);
                self.stream_attributes(f, audio)?;
            }
            Section::Video(video) => {
                let number = video.format.payload_type;
                line!(f, "m=video {} {} {number}", video.address.port(), profile(video.secure));
                line!(f, "i=video component of MCVideo");
                self.own_connection(f, video.address.ip())?;
                bandwidths(f, VIDEO_KBITS, video.reporters, VIDEO_RTCP_BITS)?;
                line!(f, "a=rtpmap:{number} H264/90000");
                line!(f, "a=fmtp:{number} {}", video.format.fmtp());
                self.stream_attributes(f, video)?;
            }
            Section::Control(control) => {
                line!(f, "m=application {} udp {}", control.address.port(), self.service);
                self.own_connection(f, control.address.ip())?;
                let fmtp = control.parameters.fmtp(self.service);
                if !fmtp.is_empty() {
                    line!(f, "a=fmtp:{} {fmtp}", self.service);
                }
            }
            Section::Refused { media, protocol, format } => line!(f, "m={media} 0 {protocol} {format}"),
        }
        Ok(())
    }

    fn own_connection(&self, f: &mut Formatter<'_>, address: IpAddr) -> fmt::Result {
        if address != self.address {
            line!(f, "c={}", connection(address));
        }
        Ok(())
    }

    fn stream_attributes<Format>(&self, f: &mut Formatter<'_>, stream: &Stream<Format>) -> fmt::Result {
        if let Some(rtcp) = stream.rtcp {
            line!(f, "a=rtcp:{} {}", rtcp.port(), connection(rtcp.ip()));
        }
        match (stream.sends, stream.receives) {
            (true, true) => {}
            (true, false) => line!(f, "a=sendonly"),
            (false, true) => line!(f, "a=recvonly"),
            (false, false) => line!(f, "a=inactive"),
        }
        if let Some(ssrc) = stream.ssrc {
            line!(f, "a=ssrc:{ssrc} cname:{}", self.session_id);
        }
        Ok(())
    }
}
