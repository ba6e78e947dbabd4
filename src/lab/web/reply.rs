//! Reading requests and making responses.

use std::collections::BTreeMap;

use http::{HeaderValue, StatusCode, header};

pub type Request = http::Request<Vec<u8>>;
pub type Response = http::Response<Vec<u8>>;
pub type Fields = BTreeMap<String, String>;

/// A status, and the reason in plain words.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Refusal(pub StatusCode, pub String);

impl Refusal {
    pub fn new(status: StatusCode, reason: impl Into<String>) -> Self {
        Self(status, reason.into())
    }

    pub fn into_response(self) -> Response {
        let response = content(self.0, "text/plain; charset=utf-8", self.1);
        match self.0 {
            StatusCode::UNAUTHORIZED => with(response, header::WWW_AUTHENTICATE, "Bearer error=\"invalid_token\""),
            _ => response,
        }
    }
}

pub fn empty(status: StatusCode) -> Response {
    let mut response = Response::default();
    *response.status_mut() = status;
    response
}

pub fn content(status: StatusCode, media_type: &str, body: impl Into<Vec<u8>>) -> Response {
    with(empty(status), header::CONTENT_TYPE, media_type).map(|_| body.into())
}

pub fn json(status: StatusCode, value: &serde_json::Value) -> Response {
    with(content(status, "application/json", value.to_string()), header::CACHE_CONTROL, "no-store")
}

/// Adds a header, unless its value cannot stand in one.
pub fn with(mut response: Response, name: header::HeaderName, value: &str) -> Response {
    response.headers_mut().extend(HeaderValue::from_str(value).map(|value| (name, value)));
    response
}

pub fn header(request: &Request, name: header::HeaderName) -> Option<&str> {
    request.headers().get(name)?.to_str().ok()
}

/// The fields of a form, from the body or else from the query.
pub fn fields(request: &Request) -> Fields {
    let encoded =
        if request.body().is_empty() { request.uri().query().unwrap_or_default().as_bytes() } else { request.body() };
    form_urlencoded::parse(encoded).into_owned().collect()
}
