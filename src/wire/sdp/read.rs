//! Text to description.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use base64::{Engine, engine::general_purpose::STANDARD};
use sdp_types::{Attribute, Connection, Media, Session};

use super::{
    AmrFormat, ControlLine, ControlParameters, Description, H264Format, Reporters, SdpError, Section, Stream, profile,
};
use crate::base::{Service, text::excerpt};

const LARGEST_DESCRIPTION: usize = 64 << 10;
const MOST_SECTIONS: usize = 32;
/// RTP has no more payload types than this.
const MOST_FORMATS: usize = 128;

impl Description {
    pub fn parse(bytes: &[u8]) -> Result<Self, SdpError> {
        if bytes.len() > LARGEST_DESCRIPTION {
            return Err(SdpError::Malformed(format!("it is larger than {} KiB", LARGEST_DESCRIPTION >> 10)));
        }
        let session = Session::parse(bytes.trim_ascii())
            .map_err(|error| SdpError::Malformed(excerpt(&error.to_string(), 160)))?;
        if session.medias.len() > MOST_SECTIONS {
            return Err(SdpError::Malformed(format!("it has more than {MOST_SECTIONS} media lines")));
        }
        let attributes = session.attributes.iter().chain(session.medias.iter().flat_map(|media| &media.attributes));
        let mikey = values(attributes, "key-mgmt").find_map(|value| after_word(value, "mikey"));
        let key_mgmt = mikey.map(|text| STANDARD.decode(text)).transpose();
        let is_video = session.medias.iter().any(|media| match control_service(media) {
            Some(service) => service == Service::Mcvideo,
            None => media.media_title.as_ref().is_some_and(|title| title.contains("MCVideo")),
        });
        let origin = || session.origin.unicast_address.parse().ok();
        Ok(Self {
            session_id: token(&session.origin.sess_id),
            version: session.origin.sess_version,
            address: session.connection.as_ref().and_then(ip).or_else(origin).unwrap_or(Ipv4Addr::UNSPECIFIED.into()),
            key_mgmt: key_mgmt.map_err(|_| SdpError::Malformed("a=key-mgmt is not base64".into()))?,
            service: if is_video { Service::Mcvideo } else { Service::Mcptt },
            sections: session
                .medias
                .iter()
                .map(|media| Lines { session: &session, media }.section())
                .collect::<Result<_, _>>()?,
        })
    }
}

fn values<'a>(attributes: impl IntoIterator<Item = &'a Attribute>, name: &'a str) -> impl Iterator<Item = &'a str> {
    let named = attributes.into_iter().filter(move |attribute| attribute.attribute.trim().eq_ignore_ascii_case(name));
    named.map(|attribute| attribute.value.as_deref().unwrap_or_default().trim())
}

/// What follows `word` in `text`, if that starts with it.
fn after_word<'a>(text: &'a str, word: &str) -> Option<&'a str> {
    let (first, rest) = text.split_once([' ', '\t']).unwrap_or((text, ""));
    first.eq_ignore_ascii_case(word).then(|| rest.trim())
}

/// The first word of a peer's text, fit to be written again.
fn token(text: &str) -> String {
    let word: String = text.trim().chars().take_while(char::is_ascii_graphic).take(64).collect();
    if word.is_empty() { "-".into() } else { word }
}

fn ip(connection: &Connection) -> Option<IpAddr> {
    connection.connection_address.split('/').next()?.trim().parse().ok()
}

fn control_service(media: &Media) -> Option<Service> {
    let is_control = media.media.eq_ignore_ascii_case("application") && media.proto.eq_ignore_ascii_case("udp");
    Service::ALL.into_iter().find(|service| is_control && media.fmt.trim().eq_ignore_ascii_case(service.name()))
}

/// A media section, with the session whose values it inherits.
struct Lines<'a> {
    session: &'a Session,
    media: &'a Media,
}

impl Lines<'_> {
    fn section(&self) -> Result<Section, SdpError> {
        let media = self.media;
        let usable = match media.media.to_ascii_lowercase().as_str() {
            _ if media.port == 0 => None,
            "audio" => self.stream("audio", self.amr())?.map(Section::Audio),
            "video" => self.stream("video", self.format(&["H264/90000"], H264Format::read))?.map(Section::Video),
            _ if control_service(media).is_some() => {
                let fmtps = values(&media.attributes, "fmtp").filter_map(|value| after_word(value, media.fmt.trim()));
                let parameters = ControlParameters::read(&fmtps.collect::<Vec<_>>().join(";"));
                Some(Section::Control(ControlLine { address: self.address("control")?, parameters }))
            }
            _ => None,
        };
        Ok(usable.unwrap_or_else(|| Section::Refused {
            media: token(&media.media),
            protocol: token(&media.proto),
            format: token(&media.fmt),
        }))
    }

    fn address(&self, kind: &'static str) -> Result<SocketAddr, SdpError> {
        let connection = self.media.connections.first().or(self.session.connection.as_ref());
        Ok(SocketAddr::new(connection.and_then(ip).ok_or(SdpError::NoAddress(kind))?, self.media.port))
    }

    fn value(&self, name: &'static str) -> Option<&str> {
        values(&self.media.attributes, name).next()
    }

    fn format<F>(&self, encodings: &[&str], read: fn(u8, &str) -> Option<F>) -> Option<F> {
        self.media.fmt.split_whitespace().take(MOST_FORMATS).find_map(|number| {
            let of = |name| values(&self.media.attributes, name).find_map(|value| after_word(value, number));
            let encoding = of("rtpmap")?;
            let payload_type = number.parse().ok().filter(|&number| number < 128)?;
            encodings.iter().find(|known| known.eq_ignore_ascii_case(encoding))?;
            read(payload_type, of("fmtp").unwrap_or_default())
        })
    }

    fn amr(&self) -> Option<AmrFormat> {
        let format = self.format(&["AMR-WB/16000", "AMR-WB/16000/1"], AmrFormat::read)?;
        let time = |name| self.value(name)?.parse().ok().filter(|&time| time >= 20);
        Some(AmrFormat {
            ptime: time("ptime").unwrap_or(format.ptime),
            maxptime: time("maxptime").unwrap_or(format.maxptime),
            ..format
        })
    }

    fn reporters(&self) -> Reporters {
        let is_zero = |modifier: &str| {
            let mut lines = self.media.bandwidths.iter().chain(&self.session.bandwidths);
            lines.find(|line| line.bwtype.eq_ignore_ascii_case(modifier)).is_some_and(|line| line.bandwidth == 0)
        };
        match (is_zero("RS"), is_zero("RR")) {
            (_, false) => Reporters::Everyone,
            (false, true) => Reporters::Senders,
            (true, true) => Reporters::Nobody,
        }
    }

    fn stream<F>(&self, kind: &'static str, format: Option<F>) -> Result<Option<Stream<F>>, SdpError> {
        // The feedback profiles differ only in RTCP messages that we need not send.
        let protocol = self.media.proto.to_ascii_uppercase();
        let secure = [false, true].into_iter().find(|&secure| protocol.trim_end_matches('F') == profile(secure));
        let (Some(format), Some(secure)) = (format, secure) else { return Ok(None) };
        let address = self.address(kind)?;
        let mut attributes = self.media.attributes.iter().chain(&self.session.attributes);
        let direction = attributes.find_map(|attribute| match attribute.attribute.trim() {
            "sendrecv" => Some((true, true)),
            "sendonly" => Some((true, false)),
            "recvonly" => Some((false, true)),
            "inactive" => Some((false, false)),
            _ => None,
        });
        let (sends, receives) = direction.unwrap_or((true, true));
        let rtcp = self.value("rtcp").and_then(|value| {
            let mut words = value.split_whitespace();
            let port = words.next()?.parse().ok()?;
            Some(SocketAddr::new(words.nth(2).and_then(|ip| ip.parse().ok()).unwrap_or(address.ip()), port))
        });
        let ssrc = self.value("ssrc").and_then(|value| value.split_whitespace().next()?.parse().ok());
        Ok(Some(Stream { address, rtcp, reporters: self.reporters(), secure, sends, receives, ssrc, format }))
    }
}
