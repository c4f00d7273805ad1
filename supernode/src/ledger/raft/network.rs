//! Raft's calls, over the connections that supernodes keep to each other.

use openraft::error::{
    InstallSnapshotError, PayloadTooLarge, RPCError, RaftError, RemoteError, Unreachable,
};
use openraft::network::RPCOption;
use openraft::raft::{
    AppendEntriesRequest, AppendEntriesResponse, InstallSnapshotRequest, InstallSnapshotResponse,
    VoteRequest, VoteResponse,
};
use openraft::{EmptyNode, RaftNetwork, RaftNetworkFactory};
use phera_net::Overlay;
use phera_wire::message::{Consensus, PAGE_BYTES};
use phera_wire::{Error, Key, codec};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use super::types::{Group, Types};

/// Snapshots are not read from the wire beyond this, whatever offset a chunk claims.
const MAX_SNAPSHOT_BYTES: u64 = 4 << 30;

#[derive(Serialize, Deserialize)]
enum Rpc {
    Append(AppendEntriesRequest<Types>),
    Vote(VoteRequest<Key>),
    Snapshot(InstallSnapshotRequest<Types>),
}

/// Hands a call from `peer` to this supernode's Raft.
pub(in crate::ledger) async fn serve(
    group: &Group,
    peer: Key,
    message: &Consensus,
) -> phera_wire::Result<ByteBuf> {
    let rpc = codec::decode(&message.0)?;
    let (Rpc::Append(AppendEntriesRequest { vote, .. })
    | Rpc::Vote(VoteRequest { vote, .. })
    | Rpc::Snapshot(InstallSnapshotRequest { vote, .. })) = &rpc;
    if vote.leader_id().voted_for() != Some(peer) {
        return Err(Error::denied("a voter speaks only for itself"));
    }
    Ok(ByteBuf::from(match rpc {
        Rpc::Append(append) => codec::encode(&group.append_entries(append).await),
        Rpc::Vote(vote) => codec::encode(&group.vote(vote).await),
        Rpc::Snapshot(chunk) if chunk.offset > MAX_SNAPSHOT_BYTES => {
            return Err(Error::bad_input("the snapshot is too large"));
        }
        Rpc::Snapshot(chunk) => codec::encode(&group.install_snapshot(chunk).await),
    }))
}

pub(super) struct Network(pub(super) Overlay);

impl RaftNetworkFactory<Types> for Network {
    type Network = Voter;

    async fn new_client(&mut self, key: Key, _: &EmptyNode) -> Voter {
        Voter {
            overlay: self.0.clone(),
            key,
        }
    }
}

pub(super) struct Voter {
    overlay: Overlay,
    key: Key,
}

type Called<T, E = openraft::error::Infallible> =
    Result<T, RPCError<Key, EmptyNode, RaftError<Key, E>>>;

impl Voter {
    async fn call<T: DeserializeOwned, E: std::error::Error + DeserializeOwned>(
        &self,
        message: Vec<u8>,
        option: &RPCOption,
    ) -> Called<T, E> {
        let reply = self
            .overlay
            .call_within(option.hard_ttl(), self.key, Consensus(message))
            .await;
        let reply: Result<T, _> = reply
            .and_then(|bytes| codec::decode(&bytes))
            .map_err(|error| Unreachable::new(&error))?;
        reply.map_err(|error| RemoteError::new(self.key, error).into())
    }
}

impl RaftNetwork<Types> for Voter {
    async fn append_entries(
        &mut self,
        append: AppendEntriesRequest<Types>,
        option: RPCOption,
    ) -> Called<AppendEntriesResponse<Key>> {
        let entries = append.entries.len() as u64;
        let message = codec::encode(&Rpc::Append(append));
        if entries > 1 && message.len() > PAGE_BYTES / 4 {
            return Err(RPCError::PayloadTooLarge(
                PayloadTooLarge::new_entries_hint(entries / 2),
            ));
        }
        self.call(message, &option).await
    }

    async fn vote(
        &mut self,
        vote: VoteRequest<Key>,
        option: RPCOption,
    ) -> Called<VoteResponse<Key>> {
        self.call(codec::encode(&Rpc::Vote(vote)), &option).await
    }

    async fn install_snapshot(
        &mut self,
        chunk: InstallSnapshotRequest<Types>,
        option: RPCOption,
    ) -> Called<InstallSnapshotResponse<Key>, InstallSnapshotError> {
        self.call(codec::encode(&Rpc::Snapshot(chunk)), &option)
            .await
    }
}
