//! A byte stream inside WebSocket messages, which is what firewalls and reverse proxies let through.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use futures::future::BoxFuture;
use futures::{
    AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, FutureExt, StreamExt, TryStreamExt,
};
use soketto::connection::{self, Builder, Mode};
use soketto::handshake::server::Response;
use soketto::handshake::{Client, Server, ServerResponse};
use tokio_util::compat::{
    FuturesAsyncReadCompatExt, FuturesAsyncWriteCompatExt, TokioAsyncReadCompatExt,
};

use super::socket::Socket;

const MAX_REPLY: u64 = 16 << 10;
const MAX_SENT: usize = 64 << 10;
/// Leaves room for a proxy that joins messages.
const MAX_RECEIVED: usize = 256 << 10;
/// For a browser, a load balancer's health check, or a reverse proxy that drops the upgrade.
const NOT_A_WEBSOCKET: &[u8] = b"HTTP/1.1 426 Upgrade Required\r\nUpgrade: websocket\r\n\
    Connection: close\r\nContent-Length: 0\r\n\r\n";

/// The inner error is the HTTP status of a refusal.
pub(super) async fn open(
    mut socket: Socket,
    host: &str,
    path: &str,
) -> io::Result<Result<Socket, u16>> {
    // The client would read a reply of any length.
    let (reader, writer) = AsyncReadExt::split(&mut socket);
    let capped = tokio::io::join(reader.take(MAX_REPLY).compat(), writer.compat_write());
    let mut client = Client::new(capped.compat(), host, path);
    if let ServerResponse::Redirect { status_code, .. } | ServerResponse::Rejected { status_code } =
        client.handshake().await.map_err(io::Error::other)?
    {
        return Ok(Err(status_code));
    }
    let read_ahead = client.take_buffer();
    drop(client);
    let mut builder = Builder::new(socket, Mode::Client);
    builder.set_buffer(read_ahead);
    Ok(Ok(stream(builder)))
}

pub(super) async fn accept(socket: Socket) -> io::Result<Socket> {
    let mut server = Server::new(socket);
    let key = match server.receive_request().await.map(|request| request.key()) {
        Ok(key) => key,
        Err(error) => {
            let mut socket = server.into_inner();
            socket.write_all(NOT_A_WEBSOCKET).await?;
            socket.close().await?;
            return Err(io::Error::other(error));
        }
    };
    let accept = Response::Accept {
        key,
        protocol: None,
    };
    let accepting = server.send_response(&accept);
    accepting.await.map_err(io::Error::other)?;
    Ok(stream(server.into_builder()))
}

fn stream(mut builder: Builder<Socket>) -> Socket {
    builder.set_max_message_size(MAX_RECEIVED);
    builder.set_max_frame_size(MAX_RECEIVED);
    let (sender, receiver) = builder.finish();
    let messages = futures::stream::try_unfold(receiver, |mut receiver| async move {
        let mut message = Vec::new();
        match receiver.receive_data(&mut message).await {
            Ok(_) => Ok(Some((message, receiver))),
            Err(connection::Error::Closed) => Ok(None),
            Err(error) => Err(io::Error::other(error)),
        }
    });
    Box::new(Messages {
        reader: Box::new(messages.boxed().into_async_read()),
        writer: Outgoing::Idle(sender),
    })
}

struct Messages {
    reader: Box<dyn AsyncRead + Send + Unpin>,
    writer: Outgoing,
}

enum Outgoing {
    Idle(connection::Sender<Socket>),
    Sending(BoxFuture<'static, Result<connection::Sender<Socket>, connection::Error>>),
    Broken,
}

impl AsyncRead for Messages {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        room: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.reader).poll_read(context, room)
    }
}

impl AsyncWrite for Messages {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        ready!(self.as_mut().poll_flush(context))?;
        let Outgoing::Idle(mut sender) = std::mem::replace(&mut self.writer, Outgoing::Broken)
        else {
            return Poll::Ready(Err(io::ErrorKind::BrokenPipe.into()));
        };
        let message = bytes[..bytes.len().min(MAX_SENT)].to_vec();
        let length = message.len();
        let sending = async move {
            sender.send_binary_mut(message).await?;
            sender.flush().await.map(|()| sender)
        };
        self.writer = Outgoing::Sending(sending.boxed());
        // As on a plain socket, the bytes go without waiting for a flush.
        let _ = self.poll_flush(context)?;
        Poll::Ready(Ok(length))
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        if let Outgoing::Sending(sending) = &mut self.writer {
            let sent = ready!(sending.poll_unpin(context));
            self.writer = Outgoing::Broken;
            self.writer = Outgoing::Idle(sent.map_err(io::Error::other)?);
        }
        Poll::Ready(Ok(()))
    }

    /// The TLS inside has already said that this is the end.
    fn poll_close(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_flush(context)
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, join, repeat, sink};

    use super::*;

    #[tokio::test]
    async fn a_reply_that_never_ends_is_cut_off() {
        let endless = AsyncReadExt::chain(&b"HTTP/1.1 101 Fine\r\nX: "[..], repeat(b'x'));
        let socket = Box::new(join(endless, sink()).compat());
        assert!(open(socket, "sn.example", "/").await.is_err());
    }
}
