//! The RTP and RTCP sockets of the running call.

use std::{future::poll_fn, io, net::SocketAddr, task::Poll};

use tokio::net::UdpSocket;

use super::Ports;
use crate::base::{Datagram, MediaPorts};

const LARGEST_DATAGRAM: usize = 65_535;

struct Socket {
    address: SocketAddr,
    reader: UdpSocket,
    /// The same socket. Tokio's handle would refuse to send until it has once been polled as writable.
    writer: std::net::UdpSocket,
}

#[derive(Default)]
pub(super) struct Sockets {
    /// Speech first, so that it is read first.
    sockets: Vec<Socket>,
    buffer: Vec<u8>,
}

impl Sockets {
    /// Ports that were already released, because the call has ended meanwhile, are left out.
    pub fn take(ports: &Ports, call: MediaPorts) -> io::Result<Self> {
        let numbers = [Some(call.audio), call.video].into_iter().flatten().flat_map(|port| [port, port | 1]);
        let sockets = numbers.filter_map(|port| ports.take(port)).map(|writer| {
            Ok(Socket { address: writer.local_addr()?, reader: UdpSocket::from_std(writer.try_clone()?)?, writer })
        });
        Ok(Self { sockets: sockets.collect::<io::Result<_>>()?, buffer: vec![0; LARGEST_DATAGRAM] })
    }

    pub fn address(&self, port: u16) -> Option<SocketAddr> {
        self.find(port).map(|socket| socket.address)
    }

    /// Whether the datagram left. One that cannot is lost like any other.
    pub fn send(&self, datagram: &Datagram) -> bool {
        self.find(datagram.local_port)
            .is_some_and(|socket| socket.writer.send_to(&datagram.bytes, datagram.peer).is_ok())
    }

    pub async fn readable(&self) {
        poll_fn(|context| match self.sockets.iter().any(|socket| socket.reader.poll_recv_ready(context).is_ready()) {
            true => Poll::Ready(()),
            false => Poll::Pending,
        })
        .await;
    }

    pub fn try_receive(&mut self) -> Option<Datagram> {
        self.sockets.iter().find_map(|socket| {
            let (size, peer) = socket.reader.try_recv_from(&mut self.buffer).ok()?;
            Some(Datagram { local_port: socket.address.port(), peer, bytes: self.buffer[..size].to_vec() })
        })
    }

    fn find(&self, port: u16) -> Option<&Socket> {
        self.sockets.iter().find(|socket| socket.address.port() == port)
    }
}
