//! Copies a file between two iroh-blobs stores on loopback, syncs it, and prints the seconds that
//! took. It is for `phera-testnet bench transfer --beside`.

use std::error::Error;
use std::fs::{self, File};
use std::path::PathBuf;
use std::time::Instant;

use iroh::endpoint::presets::Minimal;
use iroh::protocol::Router;
use iroh::{Endpoint, EndpointAddr, NetReportConfig, RelayMode};
use iroh_blobs::api::blobs::{AddPathOptions, ExportMode, ExportOptions, ImportMode};
use iroh_blobs::store::fs::FsStore;
use iroh_blobs::{ALPN, BlobFormat, BlobsProtocol};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

#[tokio::main]
async fn main() -> Result<()> {
    let paths: Vec<PathBuf> = std::env::args_os().skip(1).map(Into::into).collect();
    let [file, copy] = &paths[..] else {
        return Err("usage: iroh FILE COPY, with absolute paths".into());
    };
    check_only_loopback()?;
    let scratch = tempfile::tempdir_in(copy.parent().ok_or("COPY is in no folder")?)?;
    let hosted = FsStore::load(scratch.path().join("host")).await?;
    let fetched = FsStore::load(scratch.path().join("reader")).await?;
    let adding = hosted.add_path_with_opts(AddPathOptions {
        path: file.clone(),
        format: BlobFormat::Raw,
        mode: ImportMode::TryReference,
    });
    let hash = adding.await?.hash;

    let (host, reader) = (endpoint().await?, endpoint().await?);
    let address = EndpointAddr::new(host.id()).with_ip_addr(host.bound_sockets()[0]);
    let serving = Router::builder(host).accept(ALPN, BlobsProtocol::new(&hosted, None));
    let serving = serving.spawn();

    let start = Instant::now();
    let connection = reader.connect(address, ALPN).await?;
    fetched.remote().fetch(connection, hash).await?;
    // This moves the file out of the store, as a get does.
    let moving = fetched.export_with_opts(ExportOptions {
        hash,
        mode: ExportMode::TryReference,
        target: copy.clone(),
    });
    moving.await?;
    File::open(copy)?.sync_all()?;
    println!("{}", start.elapsed().as_secs_f64());

    reader.close().await;
    serving.shutdown().await?;
    Ok(fetched.shutdown().await?)
}

async fn endpoint() -> Result<Endpoint> {
    let builder = Endpoint::builder(Minimal)
        .relay_mode(RelayMode::Disabled)
        .clear_address_lookup()
        .net_report_config(NetReportConfig::minimal())
        .clear_ip_transports();
    Ok(builder.bind_addr("127.0.0.1:0")?.bind().await?)
}

/// Relays and discovery are off, but iroh still tries to reach the internet.
fn check_only_loopback() -> Result<()> {
    let routes = fs::read_to_string("/proc/net/route")?
        .lines()
        .skip(1)
        .count();
    let routes_v6 = fs::read_to_string("/proc/net/ipv6_route").unwrap_or_default();
    match routes == 0 && routes_v6.lines().all(|route| route.ends_with(" lo")) {
        true => Ok(()),
        false => Err("run it in a network namespace that has only loopback".into()),
    }
}
