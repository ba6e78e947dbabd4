//! The token response (TS 33.180 B.4.2.5), and the validation of its ID token (B.11.1).

use std::{collections::BTreeMap, time::Duration};

use chrono::{DateTime, Utc};
use serde_json::Value;

use crate::{
    base::{Secret, Service, UserId},
    client::provisioning::problem::quoted,
    security::jwt::{self, PublicKeys, Token},
};

const CLOCK_SKEW_SECONDS: f64 = 300.0;
/// For a token whose end is not told; a server that refuses it sooner has it renewed sooner.
const ASSUMED_LIFETIME: f64 = 3600.0;
const LIFETIMES: std::ops::RangeInclusive<f64> = 4.0..=30.0 * 86_400.0;

pub struct Tokens {
    pub access: Secret,
    pub refresh: Option<Secret>,
    pub id: Option<Secret>,
    pub lifetime: Duration,
}

/// Numbers come as JSON strings too.
fn number(value: &Value) -> Option<f64> {
    value.as_f64().or_else(|| value.as_str()?.trim().parse().ok()).filter(|number| number.is_finite())
}

impl Tokens {
    /// `None` if there is no bearer token.
    pub fn parse(body: &[u8], now: DateTime<Utc>) -> Option<Self> {
        let json: Value = serde_json::from_slice(body).ok()?;
        let token = |name: &str| json[name].as_str().filter(|token| !token.is_empty()).map(Secret::from);
        let is_bearer = json["token_type"].as_str().is_none_or(|kind| kind.eq_ignore_ascii_case("bearer"));
        let access = token("access_token").filter(|_| is_bearer)?;
        let by_claim = || Some(number(&Token::parse(access.expose()).ok()?.claims["exp"])? - now.timestamp() as f64);
        let seconds = number(&json["expires_in"]).or_else(by_claim).unwrap_or(ASSUMED_LIFETIME);
        let lifetime = Duration::from_secs_f64(seconds.clamp(*LIFETIMES.start(), *LIFETIMES.end()));
        Some(Self { refresh: token("refresh_token"), id: token("id_token"), access, lifetime })
    }

    /// Whom the ID token claims to come from; only a hint of where to look for keys.
    pub fn claimed_issuer(&self) -> Option<String> {
        Some(Token::parse(self.id.as_ref()?.expose()).ok()?.claims["iss"].as_str()?.to_owned())
    }

    /// Validates the ID token, and gives the service IDs in it.
    pub fn identities(
        &self,
        expected: &Expected<'_>,
        now: DateTime<Utc>,
    ) -> Result<BTreeMap<Service, UserId>, Invalid> {
        let token = Token::parse(self.id.as_ref().ok_or(Invalid::Absent)?.expose())?;
        match expected.keys {
            Some(keys) => token.verify(keys)?,
            None if !token.claims_a_signature() => return Err(jwt::Error::Malformed.into()),
            None => {}
        }
        let claims = &token.claims;
        let issuer = claims["iss"].as_str().unwrap_or_default();
        if issuer.is_empty()
            || expected.issuer.is_some_and(|known| known.trim_end_matches('/') != issuer.trim_end_matches('/'))
        {
            return Err(Invalid::Issuer(quoted(issuer)));
        }
        let audience = claims["aud"].as_array().map_or(std::slice::from_ref(&claims["aud"]), Vec::as_slice);
        if !audience.iter().any(|client| client == expected.client_id)
            || claims.get("azp").is_some_and(|party| party != expected.client_id)
        {
            return Err(Invalid::Audience);
        }
        if number(&claims["exp"]).is_none_or(|end| end + CLOCK_SKEW_SECONDS < now.timestamp() as f64) {
            return Err(Invalid::Expired);
        }
        // TS 33.180 has no nonce, so an IdMS may leave it out; PKCE binds the code to this sign-in all the same.
        if claims.get("nonce").is_some_and(|nonce| nonce != expected.nonce) {
            return Err(Invalid::Nonce);
        }
        let id = |service: Service| Some((service, claims[format!("{}_id", service.name())].as_str()?.parse().ok()?));
        Ok(Service::ALL.into_iter().filter_map(id).collect())
    }
}

pub struct Expected<'a> {
    pub keys: Option<&'a PublicKeys>,
    pub issuer: Option<&'a str>,
    pub client_id: &'a str,
    pub nonce: &'a str,
}

/// Why an ID token is refused.
#[derive(Debug, thiserror::Error)]
pub enum Invalid {
    #[error("there is none; check that the IdMS speaks OpenID Connect")]
    Absent,
    #[error("{0}; check identity.jwks")]
    Signature(#[from] jwt::Error),
    #[error("it comes from the issuer \"{0}\", not from this IdMS")]
    Issuer(String),
    #[error("it is for another client; check identity.client_id")]
    Audience,
    #[error("it has expired; check both clocks")]
    Expired,
    #[error("it belongs to another sign-in")]
    Nonce,
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::{Rng, testing::damaged};

    #[test]
    fn whatever_a_damaged_response_says_the_lifetime_is_sane() {
        let mut rng = Rng::seeded(1);
        for seconds in ["3600", "-1e300", "1e300", "\"NaN\"", "null"].repeat(60) {
            let body = format!(r#"{{"access_token":"eyJhbGciOiIifQ.eyJleHAiOjFlMzB9.","expires_in":{seconds}}}"#);
            let tokens = Tokens::parse(&damaged(body.as_bytes(), &mut rng), DateTime::UNIX_EPOCH);
            assert!(tokens.is_none_or(|tokens| LIFETIMES.contains(&tokens.lifetime.as_secs_f64())));
        }
    }
}
