//! A libp2p stream as tokio sees it, whose bytes count as progress. `tokio_util`'s adapter zeroes all
//! the room in a buffer before each read, which for a frame of a mebibyte is many times what arrives.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use futures::{AsyncRead as _, AsyncWrite as _};
use libp2p::Stream;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::sync::OwnedSemaphorePermit;

use super::distance::Distance;
use super::progress;

const MOST_AT_ONCE: usize = 64 << 10;

pub(super) struct Adapter {
    stream: Stream,
    peer: Arc<Distance>,
    _turn: Option<OwnedSemaphorePermit>,
}

impl Adapter {
    pub(super) fn new(
        stream: Stream,
        peer: Arc<Distance>,
        turn: Option<OwnedSemaphorePermit>,
    ) -> Self {
        Self {
            stream,
            peer,
            _turn: turn,
        }
    }
}

impl AsyncRead for Adapter {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        progress::note_peer(&self.peer);
        let room = buffer.initialize_unfilled_to(buffer.remaining().min(MOST_AT_ONCE));
        let length = ready!(Pin::new(&mut self.stream).poll_read(context, room))?;
        buffer.advance(length);
        progress::note_bytes(length);
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Adapter {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        progress::note_peer(&self.peer);
        let length = ready!(Pin::new(&mut self.stream).poll_write(context, bytes))?;
        progress::note_bytes(length);
        Poll::Ready(Ok(length))
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_close(context)
    }
}
