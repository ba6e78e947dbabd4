//! Performs one request at a time on each connection. It follows no redirect and reads no proxy from the environment.

use std::{
    error::Error,
    io,
    path::PathBuf,
    sync::{Arc, Mutex, MutexGuard, OnceLock},
    time::Duration,
};

use http::{HeaderValue, Method, Request, Uri, header};
use http_body_util::{BodyExt, Full, LengthLimitError, Limited};
use hyper::{
    body::Bytes,
    client::conn::http1::{self, SendRequest},
};
use hyper_util::rt::TokioIo;
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpStream,
    time::{Instant, timeout},
};
use tokio_rustls::{TlsConnector, rustls::ClientConfig};

use crate::{
    base::lock,
    client::provisioning::{HttpError, HttpRequest, HttpResult},
    runtime::tls,
};

const PATIENCE: Duration = Duration::from_secs(20);
const LARGEST_BODY_MIB: usize = 16;
const MOST_IDLE: usize = 8;
/// Servers and NATs drop idle connections, often silently; the most impatient after five seconds.
const LONGEST_IDLE: Duration = Duration::from_secs(4);

type Sender = SendRequest<Full<Bytes>>;

#[derive(Clone)]
pub struct Client(Arc<Shared>);

struct Shared {
    ca_file: Option<PathBuf>,
    /// Loaded on first use: a client may never speak HTTPS.
    tls: OnceLock<Arc<ClientConfig>>,
    idle: Mutex<Vec<Idle>>,
}

struct Idle {
    peer: Peer,
    sender: Sender,
    since: Instant,
}

#[derive(Clone, PartialEq, Eq)]
struct Peer {
    host: String,
    port: u16,
    is_secure: bool,
}

impl Peer {
    fn of(uri: &Uri) -> Self {
        let is_secure = uri.scheme_str() != Some("http");
        let host = uri.host().unwrap_or_default().trim_matches(['[', ']']).to_owned();
        Self { host, port: uri.port_u16().unwrap_or(if is_secure { 443 } else { 80 }), is_secure }
    }
}

impl Client {
    /// Trusts the certificates of `ca_file`, or else the system's.
    pub fn new(ca_file: Option<PathBuf>) -> Self {
        Self(Arc::new(Shared { ca_file, tls: OnceLock::new(), idle: Mutex::default() }))
    }

    pub async fn fetch(&self, request: HttpRequest) -> HttpResult {
        let peer = Peer::of(request.proxy.as_ref().unwrap_or(request.request.uri()));
        timeout(PATIENCE, self.exchange(peer, for_the_wire(request))).await.unwrap_or(Err(HttpError::Timeout))
    }

    async fn exchange(&self, peer: Peer, request: Request<Full<Bytes>>) -> HttpResult {
        let mut sender = match self.reuse(&peer).await {
            Some(sender) => sender,
            None => self.connect(&peer).await?,
        };
        let (head, body) = sender.send_request(request).await.map_err(|error| broken(&error))?.into_parts();
        let body = Limited::new(body, LARGEST_BODY_MIB << 20).collect().await.map_err(|error| {
            if error.is::<LengthLimitError>() { HttpError::TooLarge(LARGEST_BODY_MIB) } else { broken(&*error) }
        })?;
        let mut idle = self.idle();
        if idle.len() < MOST_IDLE {
            idle.push(Idle { peer, sender, since: Instant::now() });
        }
        Ok(http::Response::from_parts(head, body.to_bytes().into()))
    }

    async fn reuse(&self, peer: &Peer) -> Option<Sender> {
        let mut sender = {
            let mut idle = self.idle();
            idle.retain(|idle| idle.since.elapsed() < LONGEST_IDLE && !idle.sender.is_closed());
            let at = idle.iter().rposition(|idle| idle.peer == *peer)?;
            idle.remove(at).sender
        };
        sender.ready().await.ok().map(|()| sender)
    }

    async fn connect(&self, peer: &Peer) -> Result<Sender, HttpError> {
        let unreachable = |error: io::Error| HttpError::Unreachable(format!("cannot connect ({error})"));
        let stream = TcpStream::connect((&*peer.host, peer.port)).await.map_err(unreachable)?;
        stream.set_nodelay(true).map_err(unreachable)?;
        if !peer.is_secure {
            return handshake(stream).await;
        }
        let refused = |error: tls::Error| HttpError::Tls(error.to_string());
        let connector = TlsConnector::from(self.tls_config().map_err(refused)?);
        let stream = connector.connect(tls::server_name(&peer.host).map_err(refused)?, stream).await;
        handshake(stream.map_err(|error| tls::explain(&error).map_or_else(|| broken(&error), refused))?).await
    }

    fn tls_config(&self) -> Result<Arc<ClientConfig>, tls::Error> {
        if let Some(config) = self.0.tls.get() {
            return Ok(config.clone());
        }
        let config = tls::client_config(self.0.ca_file.as_deref())?;
        Ok(self.0.tls.get_or_init(|| config).clone())
    }

    fn idle(&self) -> MutexGuard<'_, Vec<Idle>> {
        lock(&self.0.idle)
    }
}

/// Only a proxy gets the absolute form of the target (RFC 9112 3.2).
fn for_the_wire(HttpRequest { mut request, proxy, .. }: HttpRequest) -> Request<Full<Bytes>> {
    let host = request.uri().authority().and_then(|authority| HeaderValue::from_str(authority.as_str()).ok());
    let length = matches!(*request.method(), Method::POST | Method::PUT).then(|| request.body().len().into());
    let agent = HeaderValue::from_static(concat!(env!("CARGO_PKG_NAME"), "/", env!("CARGO_PKG_VERSION")));
    let headers = [(header::HOST, host), (header::USER_AGENT, Some(agent)), (header::CONTENT_LENGTH, length)];
    request.headers_mut().extend(headers.into_iter().filter_map(|(name, value)| Some((name, value?))));
    if proxy.is_none() {
        *request.uri_mut() = request.uri().path_and_query().cloned().map(Uri::from).unwrap_or_default();
    }
    request.map(Full::from)
}

async fn handshake(stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static) -> Result<Sender, HttpError> {
    let handshake = http1::Builder::new().title_case_headers(true).handshake(TokioIo::new(stream));
    let (sender, connection) = handshake.await.map_err(|error| broken(&error))?;
    // It ends when the sender is dropped, and its errors reach whoever waits on the sender.
    tokio::spawn(connection);
    Ok(sender)
}

fn broken(error: &(dyn Error + 'static)) -> HttpError {
    let cause = std::iter::successors(Some(error), |&error| error.source()).last().unwrap_or(error);
    HttpError::Broken(cause.to_string())
}
