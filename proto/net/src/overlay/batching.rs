//! Fewer and larger system calls on a connection. rustls reads 4 KiB at a time, and yamux flushes
//! after every frame.

use std::io;
use std::ops::Range;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use futures::io::BufWriter;
use futures::{AsyncRead, AsyncWrite};

const LEAST: usize = 1 << 10;
const MOST: usize = 64 << 10;

/// A buffer that grows only while reads fill it, so that thousands of quiet connections cost little.
pub(super) struct ReadAhead<T> {
    socket: T,
    buffer: Vec<u8>,
    unread: Range<usize>,
}

impl<T> ReadAhead<T> {
    pub(super) fn new(socket: T) -> Self {
        Self {
            socket,
            buffer: vec![0; LEAST],
            unread: 0..0,
        }
    }
}

impl<T: AsyncRead + Unpin> AsyncRead for ReadAhead<T> {
    fn poll_read(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        room: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        let Self {
            socket,
            buffer,
            unread,
        } = self.get_mut();
        if unread.start == unread.end {
            if unread.end == buffer.len() {
                buffer.resize(MOST.min(2 * buffer.len()), 0);
            }
            *unread = 0..ready!(Pin::new(socket).poll_read(context, buffer))?;
        }
        let length = room.len().min(unread.len());
        room[..length].copy_from_slice(&buffer[unread.start..][..length]);
        unread.start += length;
        Poll::Ready(Ok(length))
    }
}

impl<T: AsyncWrite + Unpin> AsyncWrite for ReadAhead<T> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.socket).poll_write(context, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        parts: &[io::IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.socket).poll_write_vectored(context, parts)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_flush(context)
    }

    fn poll_close(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_close(context)
    }
}

/// Puts a flush off by one poll if it follows a write, so that frames which are ready go out together.
pub(super) struct WriteBehind<T> {
    socket: BufWriter<T>,
    has_just_written: bool,
}

impl<T: AsyncWrite> WriteBehind<T> {
    pub(super) fn new(socket: T) -> Self {
        Self {
            socket: BufWriter::with_capacity(MOST, socket),
            has_just_written: false,
        }
    }
}

impl<T: AsyncRead + Unpin> AsyncRead for WriteBehind<T> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        room: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.socket).poll_read(context, room)
    }
}

impl<T: AsyncWrite + Unpin> AsyncWrite for WriteBehind<T> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let length = ready!(Pin::new(&mut self.socket).poll_write(context, bytes))?;
        self.has_just_written = true;
        Poll::Ready(Ok(length))
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        if std::mem::take(&mut self.has_just_written) {
            context.waker().wake_by_ref();
            return Poll::Pending;
        }
        Pin::new(&mut self.socket).poll_flush(context)
    }

    fn poll_close(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_close(context)
    }
}

#[cfg(test)]
mod tests {
    use futures::executor::block_on;
    use futures::{AsyncReadExt, AsyncWriteExt, FutureExt};

    use super::*;

    #[test]
    fn the_buffer_grows_with_the_traffic_and_no_byte_is_lost() {
        for (length, grown) in [(100, LEAST), (10 * MOST + 1, MOST)] {
            let sent: Vec<u8> = (0..length).map(|at| (at % 251) as u8).collect();
            let (mut reader, mut received) = (ReadAhead::new(&sent[..]), Vec::new());
            block_on(reader.read_to_end(&mut received)).unwrap();
            assert!(received == sent);
            assert_eq!(reader.buffer.len(), grown);
        }
    }

    #[test]
    fn frames_go_out_at_the_first_flush_that_follows_no_write() {
        let mut writer = WriteBehind::new(Vec::new());
        for frame in [b"one", b"two"] {
            block_on(writer.write_all(frame)).unwrap();
            assert!(writer.flush().now_or_never().is_none());
        }
        assert_eq!(writer.socket.get_ref(), b"");
        assert!(writer.flush().now_or_never().is_some());
        assert_eq!(writer.socket.get_ref(), b"onetwo");
    }
}
