//! Requests from the network, and who may make each.

use std::sync::Arc;
use std::time::Duration;

use phera_net::{Channel, Event, Inbound, Responder};
use phera_wire::message::{MAX_FRAME, MAX_STRANGER_FRAME, Request};
use phera_wire::{Error, Key};
use tokio::sync::mpsc;

use crate::daemon::Daemon;

/// What a request is charged, whether or not it is granted: a few checks of signatures and policies.
const REQUEST_COST: Duration = Duration::from_millis(1);

pub(crate) async fn accept(daemon: Arc<Daemon>, mut events: mpsc::UnboundedReceiver<Event>) {
    while let Some(event) = events.recv().await {
        match event {
            Event::Inbound(inbound) => drop(tokio::spawn(serve(daemon.clone(), inbound))),
            Event::Disconnected(peer) if !daemon.overlay.is_connected(peer) => {
                daemon
                    .uplink
                    .with(peer)
                    .into_iter()
                    .for_each(|session| session.end("the connection closed"));
            }
            Event::Disconnected(_) | Event::Gossip(_) => {}
        }
    }
}

async fn serve(daemon: Arc<Daemon>, inbound: Inbound) {
    let peer = inbound.peer;
    let frame_limit = if daemon.uplink.with(peer).is_ok() {
        MAX_FRAME
    } else {
        MAX_STRANGER_FRAME
    };
    inbound
        .serve(frame_limit, async move |request, channel| {
            dispatch(&daemon, peer, request, channel).await
        })
        .await;
}

async fn dispatch(daemon: &Arc<Daemon>, peer: Key, request: Request, channel: Channel) {
    let session = daemon.uplink.with(peer);
    if session.is_err()
        && let Err(error) = daemon.requests.pace(peer, REQUEST_COST, daemon.now()).await
    {
        return channel.finish::<()>(&Err(error)).await;
    }
    match request {
        Request::Fetch(fetch) => daemon.serve_transfer(peer, &fetch, channel).await,
        Request::Render(render) => daemon.serve_render(peer, &render, channel).await,
        Request::Upload(upload) => daemon.receive_upload(peer, &upload, channel).await,
        Request::Assign(assign) => daemon.take_replica(session, &assign, channel).await,
        Request::Release(release) => {
            let releasing = async { daemon.give_up_replica(&*session?, &release).await };
            Responder::new(channel, &*release)
                .reply(releasing.await)
                .await;
        }
        Request::Poke(poke) => {
            let catching_up = async { daemon.catch_up(&*session?).await };
            Responder::new(channel, &*poke)
                .reply(catching_up.await)
                .await;
        }
        Request::Collect(collect) => {
            let depositing = async {
                session.map(drop)?;
                daemon.deposit_all().await
            };
            Responder::new(channel, &*collect)
                .reply(depositing.await)
                .await;
        }
        Request::Visit(visit) => {
            Responder::new(channel, &*visit)
                .reply(daemon.on_visit(peer, &visit))
                .await;
        }
        _ => {
            channel
                .finish::<()>(&Err(Error::bad_input("this is a node; ask a supernode")))
                .await
        }
    }
}
