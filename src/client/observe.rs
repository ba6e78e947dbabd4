//! The tap: each message, as it passes, with its clear form beside its wire form.

use std::net::SocketAddr;

use super::{context::Context, io::Output, outcome::Ticket};
use crate::{
    base::{Datagram, Flow, Transport},
    tap::{Direction, Packet, Protocol, Route},
    wire::sip::{self, Message, Parsed},
};

fn packet(cx: &Context, direction: Direction, protocol: Protocol, wire: Vec<u8>) -> Packet {
    Packet { time: cx.now.utc, direction, protocol, route: None, wire, clear: None, cause: None }
}

/// The packet of a SIP message. Keep-alives have none.
pub fn sip(cx: &Context, direction: Direction, flow: Flow, bytes: &[u8]) -> Option<Packet> {
    if !cx.is_tapped || bytes.trim_ascii().is_empty() {
        return None;
    }
    let (cause, clear) = match sip::parse(bytes) {
        Ok(Parsed::Request(request)) => (cx.sip.cause_of(request.call_id()), revealed(cx, request)),
        Ok(Parsed::Response(response)) => (cx.sip.cause_of(response.call_id()), revealed(cx, response)),
        Err(_) => (None, None),
    };
    let route = Some(Route { transport: flow.transport, local: cx.sip.local, peer: flow.peer });
    Some(Packet { route, clear, cause, ..packet(cx, direction, Protocol::Sip, bytes.to_vec()) })
}

fn revealed(cx: &Context, message: impl Message) -> Option<Vec<u8>> {
    let parts = message.parts().ok()?;
    let protections = cx.accounts.values().filter_map(|account| account.protection.as_ref());
    let clear = protections.fold(parts.clone(), |parts, protection| protection.reveal(parts));
    (clear != parts).then(|| message.with_parts(clear).to_bytes())
}

pub fn control(cx: &mut Context, direction: Direction, datagram: Datagram, clear: &[u8], ticket: Ticket) {
    if cx.is_tapped {
        let local = SocketAddr::new(cx.sip.local.ip(), datagram.local_port);
        let route = Some(Route { transport: Transport::Udp, local, peer: datagram.peer });
        let clear = (clear != datagram.bytes).then(|| clear.to_vec());
        let packet = packet(cx, direction, Protocol::Control, datagram.bytes);
        cx.out.push_back(Output::Tap(Packet { route, clear, cause: ticket.cause(), ..packet }));
    }
}

pub fn http_request(cx: &mut Context, request: &http::Request<Vec<u8>>) {
    let start = format!("{} {} HTTP/1.1", request.method(), request.uri());
    http(cx, Direction::Sent, &start, request.headers(), request.body());
}

pub fn http_response(cx: &mut Context, response: &http::Response<Vec<u8>>) {
    http(cx, Direction::Received, &format!("HTTP/1.1 {}", response.status()), response.headers(), response.body());
}

fn http(cx: &mut Context, direction: Direction, start: &str, headers: &http::HeaderMap, body: &[u8]) {
    if cx.is_tapped {
        let lines =
            headers.iter().map(|(name, value)| [name.as_str().as_bytes(), b": ", value.as_bytes(), b"\r\n"].concat());
        let wire = [start.as_bytes(), b"\r\n", &lines.collect::<Vec<_>>().concat(), b"\r\n", body].concat();
        let packet = packet(cx, direction, Protocol::Http, wire);
        cx.out.push_back(Output::Tap(Packet { cause: cx.http_cause, ..packet }));
    }
}
