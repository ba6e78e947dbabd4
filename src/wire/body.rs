//! Message bodies: one bare part, or several in `multipart/mixed` (RFC 2046 5.1, RFC 5621).

use std::fmt;

use base64::{Engine, engine::general_purpose::STANDARD};

use super::sip::{Params, header_lines, split_head};

const MOST_PARTS: usize = 64;
const DEEPEST_NESTING: usize = 4;
/// RFC 2046 allows 70 characters.
const LONGEST_BOUNDARY: usize = 200;

/// One body of a message.
#[derive(Clone, PartialEq, Eq)]
pub struct Part {
    /// In lower case, with no parameters.
    pub media_type: String,
    /// With no angle brackets.
    pub content_id: Option<String>,
    pub bytes: Vec<u8>,
}

impl Part {
    pub fn new(media_type: impl Into<String>, bytes: impl Into<Vec<u8>>) -> Self {
        Self { media_type: media_type.into(), content_id: None, bytes: bytes.into() }
    }

    /// The headers that describe this part, wherever it stands.
    fn headers(&self, lists: Lists) -> Vec<(&'static str, String)> {
        let mut headers = vec![("Content-Type", self.media_type.clone())];
        headers.extend(self.content_id.iter().map(|id| ("Content-ID", format!("<{id}>"))));
        if lists == Lists::Recipients && self.media_type == "application/resource-lists+xml" {
            headers.push(("Content-Disposition", "recipient-list".to_owned()));
        }
        headers
    }
}

/// A body may hold the access token, so `Debug` leaves out its bytes.
impl fmt::Debug for Part {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} ({} bytes)", self.media_type, self.bytes.len())
    }
}

/// The first part of a media type.
pub fn find<'a>(parts: &'a [Part], media_type: &str) -> Option<&'a Part> {
    parts.iter().find(|part| part.media_type == media_type)
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum BodyError {
    #[error("the multipart body names no usable boundary")]
    NoBoundary,
    #[error("the multipart body does not end with its closing boundary")]
    Unterminated,
    #[error("the body has more than {MOST_PARTS} parts, or nests them too deeply")]
    TooManyParts,
    #[error("a part of the body has broken headers or broken base64")]
    BrokenPart,
}

/// What a resource list in a body stands for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Lists {
    /// Whom the request is for (RFC 5365, RFC 5366).
    Recipients,
    Other,
}

/// Splits a body into its parts, and flattens nested multiparts.
pub(super) fn read(content_type: &str, content_id: Option<&str>, bytes: &[u8]) -> Result<Vec<Part>, BodyError> {
    let mut parts = Vec::new();
    if !bytes.is_empty() {
        collect(content_type, content_id, bytes, 0, &mut parts)?;
    }
    Ok(parts)
}

fn collect(
    content_type: &str,
    content_id: Option<&str>,
    bytes: &[u8],
    depth: usize,
    parts: &mut Vec<Part>,
) -> Result<(), BodyError> {
    if parts.len() == MOST_PARTS || depth > DEEPEST_NESTING {
        return Err(BodyError::TooManyParts);
    }
    let (media_type, params) = Params::after(content_type);
    let media_type = media_type.to_ascii_lowercase();
    if !media_type.starts_with("multipart/") {
        let content_id = content_id.map(|id| id.trim_start_matches('<').trim_end_matches('>').to_owned());
        parts.push(Part { media_type, content_id, bytes: bytes.to_vec() });
        return Ok(());
    }
    let boundary = params.get("boundary").filter(|boundary| (1..=LONGEST_BOUNDARY).contains(&boundary.len()));
    for entity in entities(bytes, boundary.ok_or(BodyError::NoBoundary)?.as_bytes())? {
        let (head, content) = split_head(entity).unwrap_or((entity, &[]));
        let head = String::from_utf8_lossy(head);
        let headers: Vec<_> = header_lines(&head).collect::<Option<_>>().ok_or(BodyError::BrokenPart)?;
        let header = |name| headers.iter().find(|(n, _)| n.eq_ignore_ascii_case(name)).map(|(_, value)| value.as_str());
        let decoded;
        let content = if header("Content-Transfer-Encoding").is_some_and(|name| name.eq_ignore_ascii_case("base64")) {
            let text: Vec<u8> = content.iter().copied().filter(|byte| !byte.is_ascii_whitespace()).collect();
            decoded = STANDARD.decode(text).map_err(|_| BodyError::BrokenPart)?;
            &decoded
        } else {
            content
        };
        collect(header("Content-Type").unwrap_or("text/plain"), header("Content-ID"), content, depth + 1, parts)?;
    }
    Ok(())
}

/// What lies between the delimiter lines. The line break before a delimiter belongs to the delimiter.
fn entities<'a>(bytes: &'a [u8], boundary: &[u8]) -> Result<Vec<&'a [u8]>, BodyError> {
    let mut entities = Vec::new();
    let mut open: Option<(usize, &[u8])> = None;
    let mut offset = 0;
    for line in bytes.split_inclusive(|&byte| byte == b'\n') {
        let rest = line.strip_prefix(b"--").and_then(|rest| rest.strip_prefix(boundary)).map(<[u8]>::trim_ascii_end);
        if let Some(rest @ (b"" | b"--")) = rest {
            if let Some((start, line_break)) = open {
                let entity = &bytes[start..offset];
                entities.push(entity.strip_suffix(line_break).or(entity.strip_suffix(b"\n")).unwrap_or(entity));
            }
            if rest == b"--" {
                return Ok(entities);
            }
            open = Some((offset + line.len(), if line.ends_with(b"\r\n") { b"\r\n" } else { b"\n" }));
        }
        offset += line.len();
    }
    Err(BodyError::Unterminated)
}

/// The content headers and the body for some parts. One part goes bare.
pub(super) fn write(parts: &[Part], lists: Lists) -> (Vec<(&'static str, String)>, Vec<u8>) {
    match parts {
        [] => (Vec::new(), Vec::new()),
        [part] => (part.headers(lists), part.bytes.clone()),
        parts => {
            let boundary = boundary_for(parts);
            let mut bytes = Vec::new();
            for part in parts {
                bytes.extend(format!("--{boundary}\r\n").bytes());
                for (name, value) in part.headers(lists) {
                    bytes.extend(format!("{name}: {}\r\n", value.replace(['\r', '\n'], " ")).bytes());
                }
                bytes.extend_from_slice(b"\r\n");
                bytes.extend_from_slice(&part.bytes);
                bytes.extend_from_slice(b"\r\n");
            }
            bytes.extend(format!("--{boundary}--\r\n").bytes());
            (vec![("Content-Type", format!("multipart/mixed;boundary={boundary}"))], bytes)
        }
    }
}

/// A digest of the parts, which a part could contain only by containing its own hash.
fn boundary_for(parts: &[Part]) -> String {
    let mut digest = ring::digest::Context::new(&ring::digest::SHA256);
    parts.iter().for_each(|part| digest.update(&part.bytes));
    hex::encode(&digest.finish().as_ref()[..12])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::Rng;

    fn round_trip(parts: &[Part]) -> Vec<Part> {
        let (headers, bytes) = write(parts, Lists::Recipients);
        let id = headers.iter().find(|(name, _)| *name == "Content-ID").map(|(_, id)| id.as_str());
        read(&headers[0].1, id, &bytes).unwrap()
    }

    #[test]
    fn binary_parts_survive_and_damage_causes_no_panic() {
        let mut rng = Rng::seeded(1);
        for _ in 0..300 {
            let parts: Vec<_> = (0..=rng.below(4))
                .map(|index| Part {
                    media_type: format!("application/x-{index}"),
                    content_id: (rng.below(2) == 0).then(|| rng.token()),
                    bytes: (0..=rng.below(40)).map(|_| b"\r\n-\0\xffa"[rng.below(6) as usize]).collect(),
                })
                .collect();
            assert_eq!(round_trip(&parts), parts);
            let (headers, mut bytes) = write(&parts, Lists::Other);
            let at = rng.below(bytes.len() as u64) as usize;
            bytes[at] = rng.u32() as u8;
            let _ = read(&headers[0].1, None, &bytes);
            let _ = read(&headers[0].1, None, &bytes[..at]);
        }
    }

    #[test]
    fn a_part_that_holds_a_body_of_ours_stays_one_part() {
        let mut parts = vec![Part::new("a/b", "one"), Part::new("c/d", "two")];
        parts[1].bytes = write(&parts, Lists::Other).1;
        assert_eq!(round_trip(&parts), parts);
    }

    #[test]
    fn other_peoples_multiparts_are_read() {
        let expected = [Part::new("application/sdp", "v=0\r\n"), Part::new("a/b+xml", "<a/>\r\n--bb")];
        let body = "\r\n--b\r\nContent-Length: 5\r\ncontent-type: Application/SDP\r\n\r\nv=0\r\n\r\n\
                    --b \r\nContent-Type: a/b+xml;\r\n charset=UTF-8\r\n\r\n<a/>\r\n--bb\r\n--b--";
        assert_eq!(read("Multipart/Mixed; boundary=\"b\"", None, body.as_bytes()).unwrap(), expected);

        let nested = "preamble\n--o\nContent-Type: multipart/related;boundary=i\n\n\
                      --i\nContent-Type: a/b\nContent-Transfer-Encoding: base64\n\nAP8=\n--i--\n--o--\nepilogue";
        assert_eq!(read("multipart/mixed;boundary=o", None, nested.as_bytes()).unwrap(), [Part::new("a/b", [0, 255])]);
    }

    #[test]
    fn broken_multiparts_are_refused() {
        let read = |content_type, body: &str| read(content_type, None, body.as_bytes());
        assert_eq!(read("multipart/mixed", "--b--"), Err(BodyError::NoBoundary));
        assert_eq!(read("multipart/mixed;boundary=b", "--b\r\n\r\ncut"), Err(BodyError::Unterminated));
        let many = "--b\r\n\r\nx\r\n".repeat(MOST_PARTS + 1) + "--b--";
        assert_eq!(read("multipart/mixed;boundary=b", &many), Err(BodyError::TooManyParts));
        let wrap =
            |inner, level| format!("--{level}\nc: multipart/mixed;boundary={}\n\n{inner}\n--{level}--", level + 1);
        let deep = (0..=DEEPEST_NESTING).rev().fold("x".to_owned(), wrap);
        assert_eq!(read("multipart/mixed;boundary=0", &deep), Err(BodyError::TooManyParts));
    }
}
