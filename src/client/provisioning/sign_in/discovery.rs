//! Finding the keys that sign ID tokens (OpenID Connect Discovery 4), which no 3GPP document carries.

use http::{Response, Uri};
use serde_json::Value;

use crate::{
    client::provisioning::{problem::Problem, url},
    config::Source,
    security::jwt::PublicKeys,
};

const MOST_PLACES: usize = 6;

pub struct Discovery {
    /// The issuers whose metadata is still to be tried, the next one last.
    places: Vec<Uri>,
    /// The JWK set, once its address is known.
    jwks: Option<Source>,
    pub issuer: Option<String>,
}

pub enum Search {
    Fetch(Uri),
    Found(PublicKeys),
    Unpublished,
}

impl Discovery {
    /// Looks only above the token endpoint: a token must not choose who vouches for it.
    pub fn new(configured: Option<Source>, token_endpoint: &Uri, claimed_issuer: Option<&str>) -> Self {
        let (origin, path) = (url::origin(token_endpoint), token_endpoint.path());
        let mut issuers: Vec<_> =
            path.match_indices('/').take(MOST_PLACES).map(|(at, _)| format!("{origin}{}", &path[..at])).collect();
        issuers.sort_by_key(|issuer| Some(&**issuer) == claimed_issuer.map(|claimed| claimed.trim_end_matches('/')));
        let places =
            issuers.iter().filter_map(|issuer| url::parse(&format!("{issuer}/.well-known/openid-configuration")));
        Self { places: places.collect(), jwks: configured, issuer: None }
    }

    pub fn next(&self) -> Result<Search, Problem> {
        match (&self.jwks, self.places.last()) {
            (Some(Source::Bytes(bytes)), _) => keys(bytes, "the file"),
            (Some(Source::Url(url)), _) | (None, Some(url)) => Ok(Search::Fetch(url.clone())),
            (None, None) => Ok(Search::Unpublished),
        }
    }

    pub fn on_response(&mut self, response: &Response<Vec<u8>>) -> Result<Search, Problem> {
        let refusal = |url| Problem::of_response(&url::shown(url), response, "check identity.jwks");
        match (&self.jwks, self.places.pop()) {
            (Some(Source::Url(url)), _) if response.status().is_success() => {
                return keys(response.body(), &url::shown(url));
            }
            (Some(Source::Url(url)), _) => return Err(refusal(url)),
            // An IdMS that is merely unwell must not pass for one without keys.
            (_, Some(place)) if matches!(response.status().as_u16(), 408 | 429 | 500 | 502..=504) => {
                return Err(refusal(&place));
            }
            (_, Some(place)) => {
                let metadata: Value = serde_json::from_slice(response.body()).unwrap_or_default();
                if let Some(address) = metadata["jwks_uri"].as_str() {
                    let jwks =
                        url::resolve(&place, address).filter(|jwks| url::is_secure(jwks) || !url::is_secure(&place));
                    let insecure =
                        || Problem::permanent("the IdMS publishes its keys at no HTTPS address: set identity.jwks");
                    self.jwks = Some(Source::Url(jwks.ok_or_else(insecure)?));
                    self.issuer = metadata["issuer"].as_str().map(str::to_owned);
                }
            }
            (_, None) => {}
        }
        self.next()
    }
}

fn keys(bytes: &[u8], origin: &str) -> Result<Search, Problem> {
    let unusable =
        |error| Problem::permanent(format!("{origin} cannot check ID tokens ({error}): check identity.jwks"));
    PublicKeys::parse(bytes).map(Search::Found).map_err(unusable)
}
