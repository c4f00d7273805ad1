//! A cap on HTTP connections. Any user of the machine can open them, and must not be able to use up
//! the files that the overlay and the store need.

use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};
use std::task::{Context, Poll};

use axum::extract::connect_info::Connected;
use axum::serve::{IncomingStream, Listener};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpStream};
use tokio_util::sync::{CancellationToken, WaitForCancellationFutureOwned};

/// A browser uses six. A further one takes the place of the oldest that has shown no secret.
const MAX_CONNECTIONS: usize = 256;

/// One connection's share of the cap.
#[derive(Clone, Default)]
pub(super) struct Place(Arc<Standing>);

#[derive(Default)]
struct Standing {
    is_kept: AtomicBool,
    lost: CancellationToken,
}

impl Place {
    pub(super) fn keep(&self) {
        self.0.is_kept.store(true, Ordering::Relaxed);
    }
}

impl Connected<IncomingStream<'_, Capped>> for Place {
    fn connect_info(incoming: IncomingStream<'_, Capped>) -> Self {
        incoming.io().place.clone()
    }
}

/// Oldest first.
#[derive(Default)]
struct Places(Vec<Weak<Standing>>);

impl Places {
    fn take(&mut self) -> Option<Place> {
        let is_held = |it: Arc<Standing>| !it.lost.is_cancelled();
        self.0.retain(|place| place.upgrade().is_some_and(is_held));
        if self.0.len() >= MAX_CONNECTIONS {
            let mut held = self.0.iter().filter_map(Weak::upgrade);
            let stranger = held.find(|it| !it.is_kept.load(Ordering::Relaxed))?;
            stranger.lost.cancel();
        }
        let place = Place::default();
        self.0.push(Arc::downgrade(&place.0));
        Some(place)
    }
}

pub(super) struct Capped {
    listener: TcpListener,
    places: Places,
}

impl Capped {
    pub(super) fn new(listener: std::net::TcpListener) -> io::Result<Self> {
        listener.set_nonblocking(true)?;
        Ok(Self {
            listener: TcpListener::from_std(listener)?,
            places: Places::default(),
        })
    }
}

impl Listener for Capped {
    type Io = Counted;
    type Addr = SocketAddr;

    async fn accept(&mut self) -> (Counted, SocketAddr) {
        loop {
            let (stream, address) = Listener::accept(&mut self.listener).await;
            if let Some(place) = self.places.take() {
                // Progress comes in small writes, which should not wait for each other.
                let _ = stream.set_nodelay(true);
                let lost = Box::pin(place.0.lost.clone().cancelled_owned());
                return (
                    Counted {
                        stream,
                        place,
                        lost,
                    },
                    address,
                );
            }
        }
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.listener.local_addr()
    }
}

pub(super) struct Counted {
    stream: TcpStream,
    place: Place,
    lost: Pin<Box<WaitForCancellationFutureOwned>>,
}

impl Counted {
    fn stream(&mut self, context: &mut Context<'_>) -> io::Result<Pin<&mut TcpStream>> {
        match self.lost.as_mut().poll(context) {
            Poll::Ready(()) => Err(io::ErrorKind::ConnectionAborted.into()),
            Poll::Pending => Ok(Pin::new(&mut self.stream)),
        }
    }
}

impl AsyncRead for Counted {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.stream(context)?.poll_read(context, buffer)
    }
}

impl AsyncWrite for Counted {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.stream(context)?.poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_newcomer_displaces_the_oldest_stranger_and_never_a_member() {
        let mut places = Places::default();
        let mut held: Vec<_> = (0..MAX_CONNECTIONS)
            .map(|_| places.take().unwrap())
            .collect();
        held[0].keep();
        held.push(places.take().unwrap());
        let lost = held
            .iter()
            .enumerate()
            .filter(|(_, it)| it.0.lost.is_cancelled());
        assert!(lost.map(|(at, _)| at).eq([1]));
        held.iter().for_each(Place::keep);
        assert!(places.take().is_none());
        held.pop();
        assert!(places.take().is_some());
    }
}
