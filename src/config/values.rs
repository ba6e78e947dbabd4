//! The kinds of value that keys have. An error quotes a value only where it cannot be a secret.

use std::{
    net::{IpAddr, SocketAddr},
    ops::RangeInclusive,
    path::PathBuf,
    str::FromStr,
    time::Duration,
};

use toml::de::DeValue;

use super::{Error, Source, files, reader::Entry};
use crate::base::{
    InvalidUri, Position, Secret, duration,
    text::{nearest, printable},
};

type Result<T> = std::result::Result<T, Error>;

pub fn text(entry: Entry) -> Result<String> {
    match entry.value.as_str().map(str::trim) {
        None => Err(entry.error("write text in quotes")),
        Some("") => Err(entry.error("it is empty: give a value, or remove the key")),
        Some(text) if printable(text) != text => {
            Err(entry.error("it holds a control character: put a value with backslashes in single quotes"))
        }
        Some(text) => Ok(text.to_owned()),
    }
}

/// A list, or one text alone.
pub fn texts(entry: Entry) -> Result<Vec<String>> {
    match entry.value.as_array() {
        Some(items) => items.iter().map(|item| text(entry.with(item.get_ref()))).collect(),
        None => Ok(vec![text(entry)?]),
    }
}

pub fn boolean(entry: Entry) -> Result<bool> {
    entry.value.as_bool().ok_or_else(|| entry.error("write true or false, without quotes"))
}

fn number(value: &DeValue) -> Option<f64> {
    match value {
        DeValue::Integer(integer) => i32::from_str_radix(integer.as_str(), integer.radix()).ok().map(f64::from),
        DeValue::Float(float) => float.as_str().parse().ok(),
        _ => None,
    }
}

pub fn within(range: RangeInclusive<u8>) -> impl Fn(Entry) -> Result<u8> {
    move |entry| {
        let found = range.clone().find(|candidate| number(entry.value) == Some(f64::from(*candidate)));
        found.ok_or_else(|| {
            entry.error(format_args!("write a whole number from {} to {}, without quotes", range.start(), range.end()))
        })
    }
}

pub fn position(entry: Entry) -> Result<Position> {
    let numbers: Vec<_> = entry.value.as_array().into_iter().flatten().map(|item| number(item.get_ref())).collect();
    match numbers[..] {
        [Some(latitude), Some(longitude)] if latitude.abs() <= 90.0 && longitude.abs() <= 180.0 => {
            Ok(Position { latitude, longitude })
        }
        _ => Err(entry.error("write degrees north and east, such as [51.5, -0.125]")),
    }
}

pub fn one_of<T: Copy>(choices: &[(&str, T)]) -> impl Fn(Entry) -> Result<T> {
    move |entry| {
        let word = text(entry)?;
        let found = choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(&word));
        found.map(|(_, value)| *value).ok_or_else(|| {
            let names: Vec<_> = choices.iter().map(|(name, _)| *name).collect();
            let advice = nearest(&word, names.clone()).map(|name| format!(": did you mean \"{name}\"?"));
            entry.error(format_args!("\"{word}\" is not one of {}{}", names.join(", "), advice.unwrap_or_default()))
        })
    }
}

pub fn uri<T: FromStr<Err = InvalidUri>>(entry: Entry) -> Result<T> {
    text(entry)?.parse().map_err(|error| entry.error(error))
}

pub fn url(entry: Entry) -> Result<http::Uri> {
    let is_web = |url: &http::Uri| {
        matches!(url.scheme_str(), Some("http" | "https")) && url.host().is_some_and(|host| !host.is_empty())
    };
    text(entry)?.parse().ok().filter(is_web).ok_or_else(|| entry.error("write a URL such as \"https://host/path\""))
}

pub fn time(entry: Entry) -> Result<Duration> {
    let time = entry.value.as_str().and_then(duration::parse);
    time.ok_or_else(|| entry.error(format_args!("write, in quotes, {}", duration::EXPECTED)))
}

pub fn timeout(entry: Entry) -> Result<Duration> {
    Some(time(entry)?).filter(|time| !time.is_zero()).ok_or_else(|| entry.error("it must be longer than 0s"))
}

/// An address with or without its port.
fn address(text: &str, default_port: u16) -> Option<SocketAddr> {
    let ip = text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(text);
    text.parse().ok().or_else(|| Some(SocketAddr::new(ip.parse::<IpAddr>().ok()?, default_port)))
}

pub fn local_address(entry: Entry) -> Result<SocketAddr> {
    let text = text(entry)?;
    address(&text, 0)
        .ok_or_else(|| entry.error(format_args!("\"{text}\" is not an address such as 192.0.2.7:0 or [::1]:5062")))
}

pub fn host_and_port(default_port: u16) -> impl Fn(Entry) -> Result<String> {
    move |entry| {
        let text = text(entry)?;
        let named = || {
            let (host, port) = match text.split_once(':') {
                Some((host, port)) => (host, port.parse().ok()?),
                None => (&*text, default_port),
            };
            let is_name = !host.is_empty() && host.chars().all(|c| c.is_ascii_alphanumeric() || ".-_".contains(c));
            (is_name && port != 0).then(|| format!("{host}:{port}"))
        };
        let numeric = address(&text, default_port).filter(|address| address.port() != 0);
        numeric.map(|address| address.to_string()).or_else(named).ok_or_else(|| {
            entry.error(format_args!("\"{text}\" is not a host and port such as pcscf.example.org:5060 or [::1]:5060"))
        })
    }
}

pub fn path(entry: Entry) -> Result<PathBuf> {
    Ok(entry.resolve(&text(entry)?))
}

pub fn file(entry: Entry) -> Result<Vec<u8>> {
    let path = path(entry)?;
    files::read(&path).map_err(|error| entry.error(format_args!("{} cannot be read: {error}", path.display())))
}

pub fn source(entry: Entry) -> Result<Source> {
    if text(entry)?.contains("://") { url(entry).map(Source::Url) } else { file(entry).map(Source::Bytes) }
}

pub fn secret(entry: Entry) -> Result<Secret> {
    let misshapen = || entry.error("write the secret in quotes, or { env = \"VARIABLE\" }, or { file = \"path\" }");
    if let Some(text) = entry.value.as_str() {
        return Ok(text.into());
    }
    let only = entry.value.as_table().filter(|table| table.len() == 1).and_then(|table| table.iter().next());
    let (kind, value) = only.ok_or_else(misshapen)?;
    let inner = entry.with(value.get_ref());
    match &**kind.get_ref() {
        "env" => {
            let name = text(inner)?;
            let unset = |_| entry.error(format_args!("the environment variable {name} is not set"));
            std::env::var(&name).map(Secret::new).map_err(unset)
        }
        "file" => {
            let path = path(inner)?;
            let unread = |error| entry.error(format_args!("{} cannot be read: {error}", path.display()));
            let content = files::read_text(&path).map(Secret::new).map_err(unread)?;
            Ok(content.expose().trim_end_matches('\n').into())
        }
        _ => Err(misshapen()),
    }
}

/// A secret that goes in a header.
pub fn token(entry: Entry) -> Result<Secret> {
    let secret = secret(entry)?;
    let token = secret.expose().trim();
    if token.is_empty() || !token.chars().all(|c| c.is_ascii_graphic()) {
        return Err(entry.error("a token is one word of ASCII, without \"Bearer\" before it"));
    }
    Ok(token.into())
}

/// Hex digits, as specifications and test systems print them: perhaps after `0x`, perhaps in groups.
pub fn key<const N: usize>(entry: Entry) -> Result<Secret<[u8; N]>> {
    let digits = Secret::new(secret(entry)?.expose().trim().trim_start_matches("0x").replace([' ', ':'], ""));
    let mut key = [0; N];
    hex::decode_to_slice(digits.expose(), &mut key)
        .map_err(|_| entry.error(format_args!("write {} hex digits", 2 * N)))?;
    Ok(Secret::new(key))
}

pub fn key_id(entry: Entry) -> Result<u32> {
    text(entry)?;
    Ok(u32::from_be_bytes(*key(entry)?.expose()))
}
