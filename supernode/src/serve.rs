//! Requests from the network, and who may make each.

use std::sync::Arc;
use std::time::Duration;

use phera_net::{Channel, Event, Inbound, Responder};
use phera_wire::message::{
    Announce, Announced, Cursor, Load, MAX_FRAME, MAX_STRANGER_FRAME, Request,
};
use phera_wire::{Error, Key, Result};
use tokio::sync::mpsc;

use crate::daemon::Daemon;
use crate::peers::Link;

pub(crate) async fn accept(daemon: Arc<Daemon>, mut events: mpsc::UnboundedReceiver<Event>) {
    while let Some(event) = events.recv().await {
        match event {
            Event::Inbound(inbound) => drop(tokio::spawn(serve(daemon.clone(), inbound))),
            Event::Gossip(gossip) => daemon.on_gossip(gossip),
            Event::Disconnected(peer) => {
                daemon.peers.on_disconnected(peer);
                // It may have connected again already.
                if !daemon.overlay.is_connected(peer) {
                    daemon
                        .update(|state, now| state.nodes.id(peer).map(|id| state.detach(id, now)));
                }
            }
        }
    }
}

async fn serve(daemon: Arc<Daemon>, inbound: Inbound) {
    let peer = inbound.peer;
    let is_known = daemon.peers.get(peer).is_some() || daemon.state().nodes.attached(peer).is_ok();
    let frame_limit = if is_known {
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
    // Boxed, or every request's task would be as large as the largest kind's, and copied as often.
    macro_rules! answer {
        ($call:ident, $reply:expr) => {
            Responder::new(channel, &*$call)
                .reply(Box::pin(async { $reply }).await)
                .await
        };
    }
    if let Err(error) = pace(daemon, peer, &request).await {
        return channel.finish::<()>(&Err(error)).await;
    }
    let settings = &daemon.settings;
    match request {
        Request::Enrol(call) => answer!(call, {
            daemon.caught_up().await;
            let enrolled = daemon.register(|registrar| registrar.enrol(peer, &call))?;
            daemon.save()?;
            daemon.record_joining(peer);
            daemon.poke_peers().await;
            Ok(enrolled)
        }),
        Request::Renew(call) => answer!(call, {
            daemon.caught_up().await;
            daemon.check_in_touch(daemon.now())?;
            let passport = daemon.register(|registrar| registrar.renew(peer, &call.name))?;
            daemon.save().map(|()| passport)
        }),
        Request::Probe(call) => answer!(call, {
            let state = daemon.state();
            state.trust.supernode(state.me, daemon.now())?;
            Ok(Load {
                nodes: state.nodes.load(peer),
            })
        }),
        Request::Attach(call) => answer!(call, {
            daemon.caught_up().await;
            daemon.update(|state, now| state.attach(peer, &call, settings, now))
        }),
        Request::Announce(call) => answer!(call, announce(daemon, peer, &call).await),
        Request::Heartbeat(call) => answer!(call, {
            let (pulse, has_moved) = daemon.update(|state, now| {
                let before = state.board.head();
                (
                    state.heartbeat(peer, &call, now),
                    state.board.head() != before,
                )
            });
            // Others count its replicas only once they know that it is attached here.
            if has_moved {
                let daemon = daemon.clone();
                tokio::spawn(async move { daemon.poke_peers().await });
            }
            pulse
        }),
        Request::Updates(call) => answer!(
            call,
            daemon.update(|state, _| state.updates(peer, call.cursor))
        ),
        Request::Recall(call) => answer!(call, {
            daemon.caught_up().await;
            daemon.state().recall(peer, &call)
        }),
        Request::Inquiry(call) => answer!(call, daemon.on_inquiry(peer, &call).await),
        Request::Tend(call) => answer!(call, daemon.on_tend(peer, &call).await),

        Request::Report(call) => answer!(call, daemon.on_report(peer, &call).await),
        Request::Lock(call) => answer!(call, daemon.on_lock(peer, &call).await),
        Request::Declare(call) => answer!(call, daemon.on_declare(peer, &call).await),
        Request::Commit(call) => answer!(call, daemon.on_commit(peer, &call).await),
        Request::Confirm(call) => answer!(call, daemon.on_confirm(peer, &call).await),
        Request::Adjust(call) => answer!(call, daemon.on_adjust(peer, &call).await),
        Request::Statement(call) => answer!(call, daemon.on_statement(peer).await),

        Request::Deposit(call) => answer!(call, daemon.on_deposit(peer, &call)),
        Request::LastDeposit(call) => answer!(call, Ok(daemon.depositors.heads(peer))),
        Request::ReadTrail(call) => answer!(call, daemon.on_read_trail(peer, &call).await),
        Request::Register(call) => answer!(call, daemon.on_register(peer, &call).await),
        Request::GetSchema(call) => answer!(call, daemon.on_get_schema(peer, &call)),
        Request::Tabulate(call) => answer!(call, daemon.tabulate(peer, call.0).await),

        Request::Transact(call) => answer!(call, {
            daemon.check_may_transact(supernode(daemon, peer)?.key, &call.op)?;
            daemon.on_transact(&call).await
        }),
        Request::Consensus(call) => answer!(call, daemon.on_consensus(peer, &call).await),
        Request::Meet(call) => answer!(call, daemon.on_meet(peer, &call)),
        Request::Ask(call) => answer!(
            call,
            daemon.on_ask(supernode(daemon, peer)?.key, &call.0).await
        ),
        Request::Deliver(call) => {
            let responder = Responder::new(channel, &*call);
            responder
                .reply(supernode(daemon, peer).map(|_| daemon.router.deliver(peer, *call)))
                .await;
        }
        Request::Order(call) => answer!(call, {
            supernode(daemon, peer)?;
            daemon.on_order(&call).await
        }),
        Request::Poke(call) => answer!(call, daemon.on_poke(&*supernode(daemon, peer)?).await),

        Request::Assign(_)
        | Request::Release(_)
        | Request::Fetch(_)
        | Request::Upload(_)
        | Request::Collect(_)
        | Request::Visit(_)
        | Request::Render(_) => {
            channel
                .finish::<()>(&Err(Error::bad_input(
                    "a supernode holds no data; ask a node",
                )))
                .await;
        }
    }
}

/// Charges a peer that is no supernode for its chores. Queries have an allowance of their own.
async fn pace(daemon: &Daemon, peer: Key, request: &Request) -> Result<()> {
    let millis = match request {
        _ if daemon.peers.get(peer).is_some() => return Ok(()),
        Request::Inquiry(_) | Request::Tend(_) | Request::Report(_) => return Ok(()),
        Request::Statement(_)
        | Request::ReadTrail(_)
        | Request::Tabulate(_)
        | Request::Recall(_)
        | Request::Register(_)
        | Request::GetSchema(_) => 50,
        Request::Deposit(deposit) => {
            5 + deposit
                .0
                .iter()
                .flat_map(|it| &it.records)
                .map(|it| it.len() as u64)
                .sum::<u64>()
                / 512
                + deposit.0.len() as u64 / 4
        }
        Request::Heartbeat(_) | Request::Probe(_) => 1,
        Request::Updates(updates) if updates.cursor == Cursor::default() => 50,
        Request::Announce(announce) => {
            2 + announce
                .holdings
                .iter()
                .map(|held| held.dossier.record.size() as u64)
                .sum::<u64>()
                / 4096
        }
        _ => 5,
    };
    let cost = Duration::from_millis(millis);
    daemon.chores.pace(peer, cost, daemon.now()).await
}

fn supernode(daemon: &Daemon, peer: Key) -> Result<Arc<Link>> {
    daemon
        .peers
        .get(peer)
        .ok_or_else(|| Error::denied("only a certified supernode may ask that"))
}

/// Replies once the changes are durable, and in force at every host that they concern.
async fn announce(daemon: &Arc<Daemon>, node: Key, announce: &Announce) -> Result<Announced> {
    daemon.state().nodes.attached(node)?;
    daemon.prepare_policies(|cache| {
        announce
            .policy
            .iter()
            .filter_map(|signed| signed.unverified().ok())
            .for_each(|own| drop(cache.rules(&own.policy)));
        announce
            .holdings
            .iter()
            .for_each(|holding| cache.prepare(&holding.dossier));
    });
    let (mut announced, must_spread) = tokio::task::block_in_place(|| {
        daemon.update(|state, now| {
            let before = state.board.head();
            let announced = state.announce(node, announce, &daemon.settings, now)?;
            let (is_news, id) = (state.board.head() != before, state.nodes.require(node)?);
            // A reply speaks for the node's earlier changes too, since one command may wait on several.
            state.nodes[id].has_unspread_news |= is_news;
            Ok::<_, Error>((announced, state.nodes[id].has_unspread_news))
        })
    })?;
    daemon.save()?;
    if must_spread {
        announced.unreached = daemon.spread().await;
        daemon.update(|state, _| {
            if let Some(node) = state.nodes.get_mut(node) {
                node.has_unspread_news = !announced.unreached.is_empty();
            }
        });
    }
    Ok(announced)
}
