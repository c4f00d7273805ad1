//! The two ends of a connection's buffers: the socket below them, and the gate above.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Instant;

use futures::{AsyncRead, AsyncWrite};
use libp2p::tcp::tokio::TcpStream;

use super::line::LineMonitor;

pub(super) trait Duplex: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Duplex for T {}

pub(super) type Socket = Box<dyn Duplex>;

/// A TCP connection, on which the kernel queues little beyond what is in flight. Otherwise a
/// heartbeat could wait behind megabytes.
pub(super) fn tcp(stream: TcpStream, line: &Arc<LineMonitor>) -> Socket {
    let _ = stream.0.set_nodelay(true);
    #[cfg(target_os = "linux")]
    let _ = socket2::SockRef::from(&stream.0).set_tcp_notsent_lowat(32 << 10);
    observed(stream, line, false)
}

/// A circuit through a relay. It ends when the connection under it at either end dies, so its end
/// counts as silence, and not as the peer's word.
pub(super) fn circuit(circuit: impl Duplex + 'static, line: &Arc<LineMonitor>) -> Socket {
    observed(circuit, line, true)
}

/// Tells `line` of every byte, so that even part of a record is a sign of life.
fn observed(socket: impl Duplex + 'static, line: &Arc<LineMonitor>, is_circuit: bool) -> Socket {
    Box::new(Observed {
        socket,
        line: line.clone(),
        was_full: false,
        is_circuit,
    })
}

struct Observed<T> {
    socket: T,
    line: Arc<LineMonitor>,
    was_full: bool,
    is_circuit: bool,
}

impl<T> Observed<T> {
    fn note_end(&self, moved: &Poll<io::Result<usize>>) {
        if self.is_circuit && matches!(moved, Poll::Ready(Ok(0) | Err(_))) {
            self.line.distance().note_silence(Instant::now());
        }
    }

    fn note(&mut self, written: Poll<io::Result<usize>>) -> Poll<io::Result<usize>> {
        self.note_end(&written);
        let was_full = std::mem::replace(&mut self.was_full, written.is_pending());
        if let Poll::Ready(Ok(bytes)) = written {
            self.line.note_written(bytes, was_full, Instant::now());
        }
        written
    }
}

impl<T: Duplex> AsyncRead for Observed<T> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        room: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        let read = Pin::new(&mut self.socket).poll_read(context, room);
        self.note_end(&read);
        let bytes = ready!(read)?;
        self.line.note_read(bytes, Instant::now());
        Poll::Ready(Ok(bytes))
    }
}

impl<T: Duplex> AsyncWrite for Observed<T> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.socket).poll_write(context, bytes);
        self.note(written)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        parts: &[io::IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.socket).poll_write_vectored(context, parts);
        self.note(written)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_flush(context)
    }

    fn poll_close(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_close(context)
    }
}

/// On a slow line, takes a frame only once the one before has reached the socket. Bytes then wait
/// in their streams, which yamux serves in turn, and a short message passes a long one.
pub(super) struct Gate<T> {
    pub(super) buffered: T,
    pub(super) line: Arc<LineMonitor>,
}

impl<T: Duplex> AsyncRead for Gate<T> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        room: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.buffered).poll_read(context, room)
    }
}

impl<T: Duplex> AsyncWrite for Gate<T> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        if self.line.is_slow(Instant::now()) {
            ready!(self.as_mut().poll_flush(context))?;
        }
        Pin::new(&mut self.buffered).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.buffered).poll_flush(context)
    }

    fn poll_close(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.buffered).poll_close(context)
    }
}
