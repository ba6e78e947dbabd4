//! The sockets for floor and transmission control. They are on the signalling thread, so a press needs no other.

use std::{
    collections::BTreeMap,
    future::poll_fn,
    io,
    net::{IpAddr, UdpSocket},
    sync::{Arc, Mutex, MutexGuard},
    task::Poll,
};

use tokio::io::ReadBuf;

use super::media::Ports;
use crate::base::{Datagram, MediaPorts, PortAllocator, lock};

const LARGEST_DATAGRAM: usize = 4096;

struct Socket {
    receiver: tokio::net::UdpSocket,
    /// The same socket outside the reactor, which would refuse to send until it had polled once.
    sender: UdpSocket,
    is_released: bool,
}

/// The client holds one clone as its allocator, and the driver another.
#[derive(Clone)]
pub struct ControlPorts {
    ports: Ports,
    sockets: Arc<Mutex<BTreeMap<u16, Socket>>>,
}

impl ControlPorts {
    pub fn new(ports: Ports) -> Self {
        Self { ports, sockets: Arc::default() }
    }

    fn sockets(&self) -> MutexGuard<'_, BTreeMap<u16, Socket>> {
        lock(&self.sockets)
    }

    fn open(&self, port: u16) -> io::Result<()> {
        let sender = self.ports.take(port).ok_or(io::ErrorKind::NotFound)?;
        let receiver = tokio::net::UdpSocket::from_std(sender.try_clone()?)?;
        self.sockets().insert(port, Socket { receiver, sender, is_released: false });
        Ok(())
    }

    /// An error loses one datagram, as the network might have.
    pub fn send(&self, datagram: &Datagram) {
        if let Some(socket) = self.sockets().get(&datagram.local_port) {
            socket.sender.send_to(&datagram.bytes, datagram.peer).ok();
        }
    }

    /// Closes the sockets of ended calls, which lets their last messages be sent first.
    pub async fn next(&self) -> Datagram {
        self.sockets().retain(|_, socket| !socket.is_released);
        poll_fn(|context| {
            for (&local_port, socket) in &*self.sockets() {
                let mut space = [0; LARGEST_DATAGRAM];
                let mut buffer = ReadBuf::new(&mut space);
                match socket.receiver.poll_recv_from(context, &mut buffer) {
                    Poll::Ready(Ok(peer)) => {
                        return Poll::Ready(Datagram { local_port, peer, bytes: buffer.filled().to_vec() });
                    }
                    // Some systems report here that an earlier datagram was refused.
                    Poll::Ready(Err(_)) => context.waker().wake_by_ref(),
                    Poll::Pending => {}
                }
            }
            Poll::Pending
        })
        .await
    }
}

impl PortAllocator for ControlPorts {
    fn reserve(&mut self, address: IpAddr, with_video: bool) -> io::Result<MediaPorts> {
        let reserved = self.ports.reserve(address, with_video)?;
        self.open(reserved.control).inspect_err(|_| self.ports.release(reserved))?;
        Ok(reserved)
    }

    fn release(&mut self, reserved: MediaPorts) {
        self.ports.release(reserved);
        self.sockets().entry(reserved.control).and_modify(|socket| socket.is_released = true);
    }
}
