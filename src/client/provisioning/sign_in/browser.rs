//! What a browser does between the authentication request and the redirect that carries the code.

use std::collections::BTreeMap;

use http::{Method, Request, Response, Uri, header};

use super::{FORM_TYPE, cookies::Cookies, form::Form};
use crate::{
    base::Secret,
    client::provisioning::{
        link::request,
        problem::{self, Problem, quoted},
        url,
    },
};

const MOST_PAGES: usize = 16;

pub struct Browser {
    redirect_uri: String,
    cookies: Cookies,
    /// Where the last request went, and the form that it posted.
    at: Uri,
    posted: Option<Secret>,
    pages: usize,
    has_given_name: bool,
    has_given_password: bool,
}

pub enum Next {
    Request(Box<Request<Vec<u8>>>),
    /// The parameters of the redirect to the client.
    Returned(BTreeMap<String, String>),
    WrongPassword,
}

impl Browser {
    pub fn open(at: Uri, redirect_uri: &str) -> (Self, Request<Vec<u8>>) {
        let browser = Self {
            redirect_uri: redirect_uri.to_owned(),
            cookies: Cookies::default(),
            at,
            posted: None,
            pages: 0,
            has_given_name: false,
            has_given_password: false,
        };
        let first = browser.request();
        (browser, first)
    }

    pub fn title(&self) -> String {
        format!("the IdMS at {}", url::shown(&self.at))
    }

    pub fn follow(&mut self, response: &Response<Vec<u8>>, username: &str, password: &Secret) -> Result<Next, Problem> {
        self.cookies.store(&self.at, response);
        let status = response.status();
        if let Some(location) = problem::header(response, header::LOCATION).filter(|_| status.is_redirection()) {
            return self.redirect(location, matches!(status.as_u16(), 307 | 308));
        }
        let form = Form::find(response.body()).filter(|_| !status.is_server_error());
        let asks_again = form.as_ref().is_some_and(Form::asks_for_password) && status != 429;
        match form {
            _ if self.has_given_password && (asks_again || matches!(status.as_u16(), 401 | 403)) => {
                Ok(Next::WrongPassword)
            }
            Some(form) if status.is_success() || status == 401 => self.submit(&form, username, password),
            _ if status.is_success() => {
                Err(self.stuck("sent a page with no login form; one that needs scripts cannot be used"))
            }
            _ => Err(Problem::of_response(
                &self.title(),
                response,
                "check the endpoint, identity.client_id and identity.redirect_uri",
            )),
        }
    }

    fn redirect(&mut self, location: &str, keeps_method: bool) -> Result<Next, Problem> {
        let target = url::resolve(&self.at, location);
        // A native client's redirect URI may have any scheme, so it is compared as text first.
        let as_text = location.trim().strip_prefix(&self.redirect_uri).filter(|rest| rest.starts_with(['?', '&', '#']));
        let is_ours =
            |target: &&Uri| url::parse(&self.redirect_uri).is_some_and(|ours| url::shown(&ours) == url::shown(target));
        let query = as_text
            .map(|rest| &rest[1..])
            .or(target.as_ref().filter(is_ours).map(|ours| ours.query().unwrap_or_default()));
        if let Some(query) = query {
            let query = query.split('#').next().unwrap_or_default();
            let parameters: BTreeMap<_, _> = form_urlencoded::parse(query.as_bytes()).into_owned().collect();
            let is_denied =
                self.has_given_password && parameters.get("error").is_some_and(|error| error == "access_denied");
            return Ok(if is_denied { Next::WrongPassword } else { Next::Returned(parameters) });
        }
        let target = target.ok_or_else(|| self.stuck("redirects to an address that is not identity.redirect_uri"))?;
        let posted = self.posted.take().filter(|_| keeps_method && url::origin(&target) == url::origin(&self.at));
        self.go(target, posted)
    }

    fn submit(&mut self, form: &Form, username: &str, password: &Secret) -> Result<Next, Problem> {
        if self.has_given_name && form.asks_for_text() && !form.asks_for_password() {
            return Err(self.stuck("asks for more than a name and a password, or does not know this name"));
        }
        let target = url::resolve(&self.at, &form.action);
        let target =
            target.ok_or_else(|| self.stuck(&format!("has a form that goes to \"{}\"", quoted(&form.action))))?;
        self.has_given_password |= form.asks_for_password();
        self.has_given_name |= form.asks_for_text() || form.asks_for_password();
        let fields = Secret::new(url::form(form.filled(username, password.expose())));
        // A password never goes in a URL, whatever the form says.
        if form.is_post || form.asks_for_password() {
            return self.go(target, Some(fields));
        }
        let with_query = url::resolve(&target, &format!("?{}", fields.expose()));
        self.go(with_query.ok_or_else(|| self.stuck("has a form that is too long to send"))?, None)
    }

    fn go(&mut self, target: Uri, posted: Option<Secret>) -> Result<Next, Problem> {
        if url::is_secure(&self.at) && !url::is_secure(&target) {
            return Err(self.stuck(&format!("leads from HTTPS to {}, which is refused", url::origin(&target))));
        }
        if self.pages == MOST_PAGES {
            return Err(self.stuck("leads from page to page without end"));
        }
        (self.at, self.posted, self.pages) = (target, posted, self.pages + 1);
        Ok(Next::Request(Box::new(self.request())))
    }

    fn request(&self) -> Request<Vec<u8>> {
        let (method, content_type, body) = match &self.posted {
            Some(fields) => (Method::POST, FORM_TYPE, fields.expose().clone().into_bytes()),
            None => (Method::GET, "", Vec::new()),
        };
        let cookies = self.cookies.header(&self.at);
        let headers =
            [(header::ACCEPT, "text/html, */*"), (header::CONTENT_TYPE, content_type), (header::COOKIE, &cookies)];
        request(method, self.at.clone(), &headers, body)
    }

    fn stuck(&self, what: &str) -> Problem {
        Problem::permanent(format!("{} {what}: check [identity], or set identity.access_token", self.title()))
    }
}
