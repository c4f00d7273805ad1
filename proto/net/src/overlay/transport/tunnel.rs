//! Asking an HTTP proxy for a tunnel, with `CONNECT`.

use futures::{AsyncReadExt, AsyncWriteExt};

use super::socket::Socket;
use crate::disk::Proxy;

const MAX_REPLY: usize = 16 << 10;

/// `target` is `host:port`. The error says what the proxy did, as the rest of a sentence about it.
pub(super) async fn open(socket: &mut Socket, proxy: &Proxy, target: &str) -> Result<(), String> {
    let authorization = proxy.basic_credentials().map_or_else(String::new, |it| {
        format!("Proxy-Authorization: Basic {it}\r\n")
    });
    let request = format!("CONNECT {target} HTTP/1.1\r\nHost: {target}\r\n{authorization}\r\n");
    let hung_up = |error| format!("hung up ({error})");
    let sending = socket.write_all(request.as_bytes());
    sending.await.map_err(hung_up)?;

    // A byte at a time, since what follows the reply belongs to the tunnel.
    let (mut reply, mut byte) = (Vec::new(), [0]);
    while !reply.ends_with(b"\n\r\n") && !reply.ends_with(b"\n\n") && reply.len() < MAX_REPLY {
        socket.read_exact(&mut byte).await.map_err(hung_up)?;
        reply.extend(byte);
    }
    let mut headers = [httparse::EMPTY_HEADER; 64];
    let mut response = httparse::Response::new(&mut headers);
    let is_whole = response.parse(&reply).is_ok_and(|it| it.is_complete());
    match response.code.filter(|_| is_whole) {
        Some(200..300) => Ok(()),
        Some(code @ (401 | 407)) if authorization.is_empty() => {
            Err(format!("wants a name and password (HTTP {code})"))
        }
        Some(code @ (401 | 407)) => Err(format!("refuses the name or password (HTTP {code})")),
        Some(code @ 400..500) => Err(format!("does not allow {target} (HTTP {code})")),
        Some(code) => Err(format!("cannot reach {target} (HTTP {code})")),
        None => Err("does not answer in HTTP".into()),
    }
}
