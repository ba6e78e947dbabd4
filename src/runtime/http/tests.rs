use http::{Request, Response};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpListener,
    sync::mpsc,
};

use super::*;
use crate::{
    client::provisioning::{HttpError, HttpId, HttpRequest},
    runtime::tls::Authority,
};

async fn listener(scheme: &str) -> (TcpListener, String) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("{scheme}://{}", listener.local_addr().unwrap());
    (listener, url)
}

/// A server that answers with the target and the host that it was given, and the length of the body.
async fn echo(authority: &Authority) -> String {
    let ((listener, url), (calls, mut incoming)) = (listener("https").await, mpsc::channel::<Call>(1));
    tokio::spawn(serve(listener, authority.server.clone(), calls));
    tokio::spawn(async move {
        while let Some((request, reply)) = incoming.recv().await {
            let seen = format!("{} {:?} {}", request.uri(), request.headers()["host"], request.body().len());
            reply.send(Response::new(seen.into_bytes())).unwrap();
        }
    });
    url
}

fn trusting(authority: &Authority) -> (Client, tempfile::NamedTempFile) {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, &authority.pem).unwrap();
    (Client::new(Some(file.path().into())), file)
}

async fn post(client: &Client, url: &str, proxy: Option<&str>) -> Result<String, HttpError> {
    let request = Request::post(url).body(b"abc".to_vec()).unwrap();
    let response =
        client.fetch(HttpRequest { id: HttpId(1), request, proxy: proxy.map(|url| url.parse().unwrap()) }).await?;
    Ok(String::from_utf8(response.into_body()).unwrap())
}

fn authority() -> Authority {
    Authority::new(&["127.0.0.1".into()]).unwrap()
}

#[tokio::test]
async fn a_server_gets_the_path_and_a_proxy_the_whole_url() {
    let authority = authority();
    let (url, (client, _file)) = (echo(&authority).await, trusting(&authority));
    assert_eq!(post(&client, &format!("{url}/a?b"), None).await, Ok(format!("/a?b \"{}\" 3", &url[8..])));
    let proxied = post(&client, "https://127.0.0.1/sip:a@b", Some(&url)).await;
    assert_eq!(proxied.as_deref(), Ok("https://127.0.0.1/sip:a@b \"127.0.0.1\" 3"));
}

#[tokio::test]
async fn a_body_beyond_the_limit_gets_413() {
    let authority = authority();
    let (url, (client, _file)) = (echo(&authority).await, trusting(&authority));
    let request = Request::post(url).body(vec![0; server::LARGEST_BODY + 1]).unwrap();
    assert_eq!(client.fetch(HttpRequest { id: HttpId(1), request, proxy: None }).await.unwrap().status(), 413);
}

#[tokio::test]
async fn an_untrusted_certificate_is_named() {
    let (url, (client, _file)) = (echo(&authority()).await, trusting(&authority()));
    assert!(matches!(post(&client, &url, None).await, Err(HttpError::Tls(words)) if words.contains("untrusted")));
}

#[tokio::test]
async fn chunks_are_joined_and_answers_that_are_cut_short_or_too_large_are_errors() {
    let huge = format!("HTTP/1.1 200 OK\r\n\r\n{}", "x".repeat(17 << 20));
    let chunked =
        "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\nConnection: close\r\n\r\n1\r\na\r\n1\r\nb\r\n0\r\n\r\n";
    let ((listener, url), client) = (listener("http").await, Client::new(None));
    tokio::spawn(async move {
        for answer in [chunked, "HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nab", &huge] {
            let (mut stream, mut request) = (listener.accept().await.unwrap().0, Vec::new());
            while !request.ends_with(b"abc") {
                request.push(stream.read_u8().await.unwrap());
            }
            _ = stream.write_all(answer.as_bytes()).await;
        }
    });
    assert_eq!(post(&client, &url, None).await.as_deref(), Ok("ab"));
    assert!(matches!(post(&client, &url, None).await, Err(HttpError::Broken(_))));
    assert_eq!(post(&client, &url, None).await, Err(HttpError::TooLarge(16)));
}
