//! Against pages and answers written here in the manner of other servers. The lab's tests cover its own.

use http::Response;
use serde_json::{Value, json};

use super::{
    rig::{Network, Rig},
    *,
};
use crate::security::{Authority, jwt::SigningKey, kms};

const SERVICE: &str = "[mcptt]\nid = 'sip:dispatch@example.org'\npsi = 'sip:mcptt@example.org'\n";
const PROFILE: &str = "org.3gpp.mcptt.user-profile/users/sip:dispatch@example.org/mcptt-user-profile-1.xml";
const ISSUER: &str = "https://id.example.org/realms/mc";

fn answer(status: u16, headers: &[(&str, &str)], body: impl ToString) -> HttpResult {
    let response = headers
        .iter()
        .fold(Response::builder().status(status), |response, (name, value)| response.header(*name, *value));
    Ok(response.body(body.to_string().into_bytes()).unwrap())
}

/// An IdMS that asks for the name and the password on two pages, and returns to a URI of the client's own scheme.
struct Idms {
    key: SigningKey,
    signer: SigningKey,
    /// Laid over the claims of a good ID token.
    claims: Value,
    /// Answers given in place of the usual one, by the end of the path.
    overrides: Vec<(&'static str, HttpResult)>,
    query: BTreeMap<String, String>,
}

impl Idms {
    fn new() -> Self {
        let [key, signer] = [1, 1].map(|seed| SigningKey::generate(&mut Rng::seeded(seed)));
        Self { key, signer, claims: json!({}), overrides: Vec::new(), query: BTreeMap::new() }
    }

    fn with(path: &'static str, result: HttpResult) -> Self {
        Self { overrides: vec![(path, result)], ..Self::new() }
    }

    fn sign_in(self) -> Rig<Self> {
        let identity = format!(
            "[identity]\nusername = 'dispatch'\npassword = 'p&ss'\nredirect_uri = 'mcx://done'\n\
             auth_endpoint = '{ISSUER}/oidc/auth?ui=plain'\ntoken_endpoint = '{ISSUER}/oidc/token'"
        );
        Rig::start(&format!("{SERVICE}{identity}"), self)
    }

    fn tokens(&self, now: Now) -> Value {
        let mut claims = json!({"iss": ISSUER, "aud": ["other", "mcxterm"], "exp": now.utc.timestamp() + 60, "nonce": self.query["nonce"]});
        claims.as_object_mut().unwrap().extend(self.claims.as_object().unwrap().clone());
        let id_token = self.signer.sign(&claims, &mut Rng::seeded(2));
        json!({"access_token": "opaque", "id_token": id_token, "token_type": "bearer", "expires_in": "400"})
    }
}

impl Network for Idms {
    fn answer(&mut self, now: Now, HttpRequest { request, .. }: &HttpRequest) -> HttpResult {
        let (path, body) = (request.uri().path(), str::from_utf8(request.body()).unwrap());
        if let Some((_, result)) = self.overrides.iter().find(|(end, _)| path.ends_with(end)) {
            return result.clone();
        }
        let has_cookie = request.headers().get("cookie").is_some_and(|cookie| cookie == "SID=7");
        match (path.trim_start_matches("/realms/mc"), body) {
            ("/oidc/auth", "") => {
                self.query = form_urlencoded::parse(request.uri().query().unwrap().as_bytes()).into_owned().collect();
                answer(303, &[("Location", "../ui/name"), ("Set-Cookie", "SID=7; Path=/realms/; HttpOnly")], "")
            }
            ("/ui/name", "") if has_cookie => {
                answer(200, &[], "<form method=post><input type=email name=login></form>")
            }
            ("/ui/name", "login=dispatch") => {
                answer(200, &[], "<form action='secret?s=1'><input type=password name=pw>")
            }
            ("/ui/secret", "pw=p%26ss") => {
                answer(302, &[("Location", &format!("mcx://done?state={}&code=c%2F0", self.query["state"]))], "")
            }
            ("/oidc/token", _) if body.contains("&code=c%2F0&") => answer(200, &[], self.tokens(now)),
            ("/.well-known/openid-configuration", "") => {
                answer(200, &[], json!({"issuer": ISSUER, "jwks_uri": format!("{ISSUER}/certs")}))
            }
            ("/certs", "") => answer(200, &[], self.key.jwks()),
            _ => answer(404, &[], ""),
        }
    }
}

#[test]
fn a_login_over_two_pages_passes_and_is_repeated_where_there_is_no_refresh_token() {
    let mut rig = Idms::new().sign_in();
    assert_eq!((rig.failures(), rig.warnings(), rig.is_ready()), (vec![], vec![], true));
    let query = &rig.network.query;
    assert_eq!(
        [&query["ui"], &query["acr_values"], &query["code_challenge_method"]],
        ["plain", "3gpp:acr:password", "S256"]
    );
    assert!(query["scope"].starts_with("openid 3gpp:mc:ptt_service ") && !query["scope"].contains("video"));
    rig.advance(299);
    assert_eq!(rig.tokens(), ["opaque"]);
    rig.advance(1);
    assert_eq!(rig.tokens(), ["opaque", "opaque"]);
}

#[test]
fn each_way_of_saying_wrong_password_is_told_as_such() {
    for refusal in [
        answer(200, &[], "<p>Try again<form><input type=password name=pw></form>"),
        answer(401, &[], json!({"error": "access_denied"})),
        answer(302, &[("Location", "mcx://done?error=access_denied")], ""),
    ] {
        let rig = Idms::with("/secret", refusal).sign_in();
        rig.assert_stopped(Step::SignIn, "wrong password");
        assert!(matches!(rig.outputs.last(), Some(Output::PasswordNeeded)));
    }
}

#[test]
fn forged_misdirected_and_expired_id_tokens_are_refused() {
    let claiming = |claims| Idms { claims, ..Idms::new() };
    let unsigned = json!({"access_token": "a", "id_token": "eyJhbGciOiJub25lIn0.e30."});
    for (idms, words) in [
        (
            Idms { signer: SigningKey::generate(&mut Rng::seeded(9)), ..Idms::new() },
            "signature is not that of the IdMS",
        ),
        (Idms::with("/token", answer(200, &[], unsigned)), "signed with \"none\""),
        (claiming(json!({"iss": "https://forger.example.org"})), "issuer"),
        (claiming(json!({"aud": "other"})), "another client"),
        (claiming(json!({"exp": 1_700_000_000})), "expired"),
        (claiming(json!({"nonce": "old"})), "another sign-in"),
    ] {
        let rig = idms.sign_in();
        rig.assert_stopped(Step::SignIn, words);
        assert!(
            rig.tokens().is_empty()
                && rig.requests.iter().all(|sent| sent.request.uri().host() == Some("id.example.org"))
        );
    }
}

#[test]
fn a_login_that_goes_astray_stops_with_its_cause() {
    for (path, result, words) in [
        ("/secret", answer(302, &[("Location", "mcx://done?state=other&code=c")], ""), "state"),
        ("/secret", answer(200, &[], "<form method=post><input name=otp></form>"), "more than a name and a password"),
        (
            "/name",
            answer(200, &[], "<form action='http://id.example.org/'><input type=password name=p>"),
            "from HTTPS to",
        ),
        ("/name", answer(302, &[("Location", "name")], ""), "without end"),
        ("/name", answer(200, &[], "<div id=app></div>"), "no login form"),
        ("/auth", answer(302, &[("Location", "mcx://done?error=invalid_scope")], ""), "invalid_scope"),
        ("/auth", Err(HttpError::Tls("its certificate is untrusted".into())), "untrusted"),
        ("/token", answer(400, &[], json!({"error": "invalid_grant"})), "400 Bad Request (invalid_grant)"),
    ] {
        Idms::with(path, result).sign_in().assert_stopped(Step::SignIn, words);
    }
}

#[test]
fn an_idms_without_keys_gives_a_warning_but_one_that_is_busy_is_waited_for() {
    let rig = Idms::with("openid-configuration", answer(404, &[], "")).sign_in();
    assert!(rig.is_ready() && rig.warnings()[0].contains("unchecked"));

    let mut rig = Idms::with("openid-configuration", answer(503, &[("Retry-After", "90")], "")).sign_in();
    assert_eq!((rig.failures()[0].2, rig.is_ready()), (Some(Duration::from_secs(90)), false));
    rig.network.overrides.clear();
    rig.advance(90);
    assert!(rig.is_ready() && rig.warnings().is_empty());
}

fn with_token<N: Network>(servers: &str, network: N) -> Rig<N> {
    Rig::start(&format!("{SERVICE}[identity]\naccess_token = 'fixed'\n{servers}"), network)
}

#[test]
fn a_fixed_token_and_no_servers_need_no_request() {
    let mut rig = with_token("", |_: &HttpRequest| answer(500, &[], ""));
    assert_eq!((rig.is_ready(), rig.tokens(), rig.client.deadline()), (true, vec!["fixed".into()], None));
    assert_eq!(rig.act(|client, now| client.fetch(now, PROFILE, None)), None);
    rig.act(|client, now| client.delete_group(now, ActionId(1), "sip:g@example.org".parse().unwrap(), None));
    assert_eq!((rig.last_group_outcome().unwrap_err().0, rig.requests.len()), (Failure::Invalid, 0));
}

#[test]
fn the_token_goes_only_to_the_configured_root_and_plain_http_is_warned_of() {
    let redirect = |_: &HttpRequest| answer(307, &[("Location", "https://other.example.org/")], "");
    let mut rig = with_token("[cms]\nurl = 'http://cms.example.org/root/'", redirect);
    for sel in [format!("https://other.example.org/x/{PROFILE}"), format!("org.3gpp./../../{PROFILE}")] {
        rig.act(|client, now| client.fetch(now, &sel, None)).unwrap();
    }
    let [sent] = &rig.requests[..] else { panic!("{:?}", rig.requests) };
    assert_eq!(sent.request.uri().to_string(), format!("http://cms.example.org/root/{PROFILE}"));
    assert_eq!(sent.request.headers()["authorization"], "Bearer fixed");
    assert!(matches!(&rig.documents()[..], [Fetched::Failed(words), Fetched::Failed(_)] if words.contains("redirect")));
    assert!(matches!(&rig.warnings()[..], [words] if words.contains("plain HTTP")));
}

#[test]
fn a_document_is_asked_for_again_until_its_server_is_back() {
    let mut answers = vec![answer(200, &[], "<a/>"), answer(502, &[], ""), Err(HttpError::Timeout)];
    let mut rig = with_token("[cms]\nurl = 'https://cms.example.org'", move |_: &HttpRequest| answers.pop().unwrap());
    rig.act(|client, now| client.fetch(now, PROFILE, None));
    rig.advance(60);
    assert!(matches!(&rig.documents()[..], [Fetched::Failed(_), Fetched::Failed(_), Fetched::Changed(_)]));
    assert_eq!(rig.client.deadline(), None);
}

#[test]
fn a_change_that_is_announced_during_a_fetch_is_fetched_too() {
    let mut rig = with_token("[cms]\nurl = 'https://cms.example.org'", |_: &HttpRequest| {
        answer(200, &[("ETag", "\"1\"")], "<a/>")
    });
    rig.act(|client, now| ["1", "2", "3"].map(|etag| client.fetch(now, PROFILE, Some(etag))));
    assert_eq!(rig.requests.len(), 2);
    assert_eq!(rig.requests[1].request.headers()["if-none-match"], "\"1\"");
}

#[test]
fn a_gms_that_refuses_every_alternative_is_not_asked_for_ever() {
    let conflict =
        "<e:xcap-error xmlns:e='urn:ietf:params:xml:ns:xcap-error'><e:uniqueness-failure><e:exists field='x'>
                    <e:alt-value>sip:alt@example.org</e:alt-value></e:exists></e:uniqueness-failure></e:xcap-error>";
    let mut rig = with_token("[gms]\nurl = 'https://gms.example.org'", |_: &HttpRequest| answer(409, &[], conflict));
    let document = GroupDocument::new("sip:g@example.org".parse().unwrap(), Service::Mcptt, []);
    rig.act(|client, now| {
        client.create_group(now, ActionId(1), &"sip:dispatch@example.org".parse().unwrap(), document)
    });
    let refusal = Failure::Rejected { status: 409, warning: Some("uniqueness-failure".into()) };
    assert_eq!((rig.last_group_outcome().unwrap_err().0, rig.requests.len()), (refusal, 4));
}

#[test]
fn documents_beyond_the_table_are_not_asked_for_while_it_is_busy() {
    let mut rig = with_token("[gms]\nurl = 'https://gms.example.org'", |_: &HttpRequest| answer(500, &[], ""));
    let sel = |number| format!("org.openmobilealliance.groups/global/byGroup/g:{number}");
    let taken = (0..documents::MOST_DOCUMENTS + 9).filter_map(|number| rig.client.fetch(rig.now, &sel(number), None));
    assert_eq!(taken.count(), documents::MOST_DOCUMENTS);
}

/// A KMS whose periods are days.
struct Kms {
    authority: Authority,
    gives_keys_ahead: bool,
}

impl Network for Kms {
    fn answer(&mut self, now: Now, HttpRequest { request, .. }: &HttpRequest) -> HttpResult {
        let (user, certificate) = ("sip:dispatch@example.org", self.authority.certificate());
        let exchange = kms::Exchange { user, kms_uri: "kms", url: "", time: now.utc, transport: None };
        let keys =
            |time| exchange.keyprov_response(certificate, &[self.authority.issue(user, time, &mut Rng::seeded(2))]);
        Ok(Response::new(match request.uri().path().rsplit('/').next().unwrap() {
            "init" => exchange.init_response(certificate),
            "keyprov" => keys(now.utc),
            time if self.gives_keys_ahead => keys(kms::read_time(time).unwrap()),
            _ => return answer(403, &[], ""),
        }))
    }
}

#[test]
fn the_next_keys_are_fetched_ahead_of_their_period_or_else_when_it_begins() {
    for gives_keys_ahead in [true, false] {
        let authority = Authority::new("kms", 86_400.try_into().unwrap(), &mut Rng::seeded(1));
        let mut rig = with_token("[kms]\nurl = 'https://kms.example.org'", Kms { authority, gives_keys_ahead });
        let (today, tomorrow) = (rig.now.utc, rig.now.utc + Duration::from_secs(86_400));
        let held = |rig: &Rig<Kms>| {
            let keys = rig.picked(|output| if let Output::Keys(keys) = output { Some(keys.clone()) } else { None });
            [today, tomorrow].map(|time| keys.last().unwrap().covers("sip:dispatch@example.org", time))
        };
        // The clock starts at 10:00.
        rig.advance(13 * 3600 - 1);
        assert_eq!(rig.take_requests().len(), 2);
        rig.advance(1801);
        assert!(rig.take_requests()[2].ends_with("/keyprov/sip%3Adispatch%40example.org/ED06CF0000000000"));
        assert_eq!(held(&rig), [true, gives_keys_ahead]);
        rig.advance(1802);
        assert_eq!((held(&rig), rig.requests.is_empty(), rig.failures()), ([true, true], gives_keys_ahead, vec![]));
    }
}
