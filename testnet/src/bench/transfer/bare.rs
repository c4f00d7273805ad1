//! A stream on the daemons' own libp2p stack, from memory to memory, with nothing checked.

use phera_net::{Channel, Event, Overlay, OverlayConfig, Role, Settings};
use phera_wire::message::{Probe, Request};
use phera_wire::{Error, Identity, Result};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::runtime::Runtime;
use tokio::sync::mpsc::UnboundedReceiver;

use super::{MIB, timed};

/// The milliseconds that so many mebibytes take. Each end has a runtime, as each daemon does.
pub(super) fn stream(mebibytes: u32) -> Result<f64> {
    let runtime = || Runtime::new().map_err(Error::failed);
    let (host, reader, settings) = (runtime()?, runtime()?, Settings::default());
    let start = async |identity: &Identity| {
        let config = OverlayConfig {
            role: Role::Node,
            listen: vec!["/ip4/127.0.0.1/tcp/0".into()],
            settings: &settings,
        };
        Overlay::start(identity, config).await
    };
    let (sender, receiver) = (Identity::generate(), Identity::generate());
    let (far, events) = host.block_on(start(&sender))?;
    let (near, _events) = reader.block_on(start(&receiver))?;
    host.spawn(send(events, mebibytes));
    reader.block_on(near.connect(sender.key(), &far.addresses(&settings)))?;
    let receiving = reader.spawn(async move {
        let mut channel = near.open(sender.key()).await?;
        // Any request will do to open it.
        channel.send::<Request>(&Probe.into()).await?;
        let (mut stream, mut block) = (channel.into_raw(), vec![0; MIB]);
        for _ in 0..mebibytes {
            stream.read_exact(&mut block).await.map_err(Error::failed)?;
        }
        Ok(())
    });
    timed(|| reader.block_on(receiving).map_err(Error::failed)?)
}

async fn send(mut events: UnboundedReceiver<Event>, mebibytes: u32) {
    while let Some(event) = events.recv().await {
        let Event::Inbound(inbound) = event else {
            continue;
        };
        let sending = async |_, channel: Channel| {
            let (mut stream, block) = (channel.into_raw(), vec![7; MIB]);
            // If these fail, the reader says so.
            for _ in 0..mebibytes {
                let _ = stream.write_all(&block).await;
            }
            let _ = stream.shutdown().await;
        };
        inbound.serve(MIB, sending).await;
    }
}
