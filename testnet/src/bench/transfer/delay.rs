//! A relay on loopback that delays every byte by half a round trip. It needs no privileges. It
//! tests a protocol's own flow control, but not TCP's, since each TCP hop is still instant.

use std::net::Ipv4Addr;
use std::time::Duration;

use phera_wire::{Error, Result};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Runtime;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until};

const READ_BYTES: usize = 256 << 10;
/// Reads that may be on their way at once.
const IN_FLIGHT: usize = 4096;

/// It relays until it is dropped.
pub(super) struct Delay {
    pub(super) port: u16,
    _runtime: Runtime,
}

impl Delay {
    pub(super) fn to(target: u16, round_trip: Duration) -> Result<Self> {
        let mut builder = tokio::runtime::Builder::new_multi_thread();
        let runtime = builder.worker_threads(1).enable_all().build();
        let runtime = runtime.map_err(Error::failed)?;
        let listener = runtime.block_on(TcpListener::bind((Ipv4Addr::LOCALHOST, 0)));
        let listener = listener.map_err(Error::failed)?;
        let port = listener.local_addr().map_err(Error::failed)?.port();
        runtime.spawn(async move {
            while let Ok((near, _)) = listener.accept().await {
                let Ok(far) = TcpStream::connect((Ipv4Addr::LOCALHOST, target)).await else {
                    continue;
                };
                let _ = (near.set_nodelay(true), far.set_nodelay(true));
                let (near, far) = (near.into_split(), far.into_split());
                tokio::spawn(carry(near.0, far.1, round_trip / 2));
                tokio::spawn(carry(far.0, near.1, round_trip / 2));
            }
        });
        Ok(Self {
            port,
            _runtime: runtime,
        })
    }
}

async fn carry(mut from: OwnedReadHalf, mut to: OwnedWriteHalf, delay: Duration) {
    let (sender, mut on_the_way) = mpsc::channel(IN_FLIGHT);
    let reading = async move {
        let mut buffer = vec![0; READ_BYTES];
        while let Ok(length @ 1..) = from.read(&mut buffer).await
            && let due = Instant::now() + delay
            && sender.send((due, buffer[..length].to_vec())).await.is_ok()
        {}
    };
    let writing = async move {
        while let Some((due, bytes)) = on_the_way.recv().await {
            sleep_until(due).await;
            if to.write_all(&bytes).await.is_err() {
                break;
            }
        }
    };
    tokio::join!(reading, writing);
}

pub(super) fn free_port() -> Result<u16> {
    let listener = std::net::TcpListener::bind((Ipv4Addr::LOCALHOST, 0));
    let address = listener.and_then(|listener| listener.local_addr());
    address.map(|it| it.port()).map_err(Error::failed)
}
