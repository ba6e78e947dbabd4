//! The arithmetic of digest authentication (RFC 2617 3.2.2, RFC 7616 3.4), which both ends share.

use md5::{Digest as _, Md5};
use ring::digest::{SHA256, SHA512_256};

use crate::security::aka;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Algorithm {
    Md5,
    Sha256,
    Sha512_256,
    /// The password comes from a USIM.
    Aka(aka::Algorithm),
}

impl Algorithm {
    const ALL: [Self; 6] = [
        Self::Md5,
        Self::Sha256,
        Self::Sha512_256,
        Self::Aka(aka::Algorithm::V1Md5),
        Self::Aka(aka::Algorithm::V2Md5),
        Self::Aka(aka::Algorithm::V2Sha256),
    ];

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Md5 => "MD5",
            Self::Sha256 => "SHA-256",
            Self::Sha512_256 => "SHA-512-256",
            Self::Aka(aka::Algorithm::V1Md5) => "AKAv1-MD5",
            Self::Aka(aka::Algorithm::V2Md5) => "AKAv2-MD5",
            Self::Aka(aka::Algorithm::V2Sha256) => "AKAv2-SHA-256",
        }
    }

    pub(super) fn named(name: Option<&str>) -> Option<Self> {
        Self::ALL.into_iter().find(|algorithm| algorithm.name().eq_ignore_ascii_case(name.unwrap_or("MD5")))
    }

    fn hash(self, fields: &[&[u8]]) -> String {
        let joined = zeroize::Zeroizing::new(fields.join(&b':'));
        match self {
            Self::Md5 | Self::Aka(aka::Algorithm::V1Md5 | aka::Algorithm::V2Md5) => {
                hex::encode(Md5::digest(joined.as_slice()))
            }
            Self::Sha256 | Self::Aka(aka::Algorithm::V2Sha256) => hex::encode(ring::digest::digest(&SHA256, &joined)),
            Self::Sha512_256 => hex::encode(ring::digest::digest(&SHA512_256, &joined)),
        }
    }
}

/// The fields that `qop` brings with it.
pub struct Protection<'a> {
    pub qop: &'a str,
    pub count: &'a str,
    pub cnonce: &'a str,
}

pub struct Inputs<'a> {
    pub algorithm: Algorithm,
    pub username: &'a str,
    pub realm: &'a str,
    pub password: &'a [u8],
    pub nonce: &'a str,
    pub protection: Option<Protection<'a>>,
    pub method: &'a str,
    pub uri: &'a str,
    pub body: &'a [u8],
}

impl Inputs<'_> {
    pub fn response(&self) -> String {
        let hash =
            |fields: &[&str]| self.algorithm.hash(&fields.iter().map(|field| field.as_bytes()).collect::<Vec<_>>());
        let secret = self.algorithm.hash(&[self.username.as_bytes(), self.realm.as_bytes(), self.password]);
        let request = match &self.protection {
            Some(Protection { qop: "auth-int", .. }) => {
                hash(&[self.method, self.uri, &self.algorithm.hash(&[self.body])])
            }
            _ => hash(&[self.method, self.uri]),
        };
        match &self.protection {
            Some(Protection { qop, count, cnonce }) => hash(&[&secret, self.nonce, count, cnonce, qop, &request]),
            None => hash(&[&secret, self.nonce, &request]),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_examples_of_rfc_7616_3_9_1_are_reproduced() {
        let response = |algorithm| {
            let cnonce = "f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ";
            Inputs {
                algorithm,
                username: "Mufasa",
                realm: "http-auth@example.org",
                password: b"Circle of Life",
                nonce: "7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v",
                protection: Some(Protection { qop: "auth", count: "00000001", cnonce }),
                method: "GET",
                uri: "/dir/index.html",
                body: b"",
            }
            .response()
        };
        assert_eq!(response(Algorithm::Md5), "8ca523f5e9506fed4657c9700eebdbec");
        assert_eq!(response(Algorithm::Sha256), "753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1");
    }
}
