//! The baseline: a supernode's libp2p stack with nothing behind it.

use std::hint::black_box;

use phera_net::{Channel, Event, Overlay, OverlayConfig, Role, Settings};
use phera_wire::message::{Answer, Gathered, Load, MAX_FRAME, Request};
use phera_wire::{Attachment, Error, Identity, NetworkId, Result, Signed};
use tokio::runtime::{Builder, Runtime};

use crate::bench::reader::Endpoint;

/// Its threads' name, by which their processor time is told from the clients'.
pub(super) const THREADS: &str = "bare-stack";

/// It answers `Poke` at once, `Probe` after signing, and `Inquiry` after checking its signature.
pub(super) struct Bare {
    pub(super) endpoint: Endpoint,
    _runtime: Runtime,
}

impl Bare {
    pub(super) fn start(network: NetworkId) -> Result<Self> {
        let runtime = Builder::new_multi_thread()
            .thread_name(THREADS)
            .enable_all()
            .build()
            .map_err(Error::failed)?;
        let (identity, settings) = (Identity::generate(), Settings::default());
        let config = OverlayConfig {
            role: Role::Supernode,
            listen: vec!["/ip4/127.0.0.1/tcp/0".into()],
            settings: &settings,
        };
        let (overlay, mut events) = runtime.block_on(Overlay::start(&identity, config))?;
        let endpoint = Endpoint {
            key: identity.key(),
            addresses: overlay.addresses(&settings),
        };
        runtime.spawn(async move {
            let _listening = overlay;
            while let Some(event) = events.recv().await {
                if let Event::Inbound(inbound) = event {
                    let identity = identity.clone();
                    tokio::spawn(inbound.serve(MAX_FRAME, async move |request, channel| {
                        reply(&identity, network, request, channel).await
                    }));
                }
            }
        });
        Ok(Self {
            endpoint,
            _runtime: runtime,
        })
    }
}

async fn reply(identity: &Identity, network: NetworkId, request: Request, channel: Channel) {
    match request {
        Request::Probe(_) => {
            let claim = Attachment {
                supernode: identity.key(),
                serial: 1,
            };
            black_box(Signed::new(&claim, identity, network));
            channel.finish(&Ok(Load { nodes: 0 })).await
        }
        Request::Inquiry(inquiry) => {
            let checked = inquiry.query.verify(inquiry.query.signer(), network);
            let nothing = Gathered {
                answer: Answer::Located(None),
                silent: Vec::new(),
            };
            channel.finish(&checked.map(|_| nothing)).await
        }
        _ => channel.finish(&Ok(())).await,
    }
}
