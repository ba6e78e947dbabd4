//! The UDP sockets of the lab's calls.

use std::{
    collections::BTreeMap,
    future::poll_fn,
    io,
    net::IpAddr,
    sync::{Arc, Mutex, MutexGuard},
    task::Poll,
};

use tokio::{io::ReadBuf, net::UdpSocket};

use crate::{
    base::{Datagram, MediaPorts, PortAllocator, lock},
    runtime::media::Ports,
};

/// Above any packet that fits an Ethernet frame.
const LARGEST_PACKET: usize = 2048;

#[derive(Default)]
struct Table {
    ports: Ports,
    /// Each socket inside the reactor to receive, and outside it to send without having been polled.
    sockets: BTreeMap<u16, (UdpSocket, std::net::UdpSocket)>,
    /// The port served last. The search starts after it, so that a busy port starves no other.
    last: u16,
}

/// The lab reserves through one clone while the host reads and writes through another, on the same thread.
#[derive(Clone, Default)]
pub struct MediaSockets(Arc<Mutex<Table>>);

impl MediaSockets {
    fn table(&self) -> MutexGuard<'_, Table> {
        lock(&self.0)
    }

    pub async fn next(&self) -> Datagram {
        poll_fn(|context| {
            let table = &mut *self.table();
            let mut buffer = [0; LARGEST_PACKET];
            for (&local_port, (socket, _)) in table.sockets.range(table.last..).skip(1).chain(&table.sockets) {
                let mut buffer = ReadBuf::new(&mut buffer);
                // An error is the ICMP echo of an earlier packet, on systems that report it.
                while let Poll::Ready(received) = socket.poll_recv_from(context, &mut buffer) {
                    if let Ok(peer) = received {
                        table.last = local_port;
                        return Poll::Ready(Datagram { local_port, peer, bytes: buffer.filled().to_vec() });
                    }
                }
            }
            Poll::Pending
        })
        .await
    }

    /// A packet that cannot be sent is lost, as on any network.
    pub fn send(&self, datagram: &Datagram) {
        if let Some((_, socket)) = self.table().sockets.get(&datagram.local_port) {
            let _ = socket.send_to(&datagram.bytes, datagram.peer);
        }
    }
}

impl PortAllocator for MediaSockets {
    fn reserve(&mut self, address: IpAddr, with_video: bool) -> io::Result<MediaPorts> {
        let table = &mut *self.table();
        let ports = table.ports.reserve(address, with_video)?;
        let bound: Vec<_> = ports.all().filter_map(|port| Some((port, table.ports.take(port)?))).collect();
        let register = |(port, socket): (u16, std::net::UdpSocket)| {
            Ok((port, (UdpSocket::from_std(socket.try_clone()?)?, socket)))
        };
        table.sockets.extend(bound.into_iter().map(register).collect::<io::Result<Vec<_>>>()?);
        Ok(ports)
    }

    fn release(&mut self, ports: MediaPorts) {
        let mut table = self.table();
        ports.all().for_each(|port| drop(table.sockets.remove(&port)));
    }
}
