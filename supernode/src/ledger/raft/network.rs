//! Raft's calls, over the connections that supernodes keep to each other.

use std::time::Duration;

use openraft::error::{
    InstallSnapshotError, PayloadTooLarge, RPCError, RaftError, RemoteError, Unreachable,
};
use openraft::network::RPCOption;
use openraft::raft::{
    AppendEntriesRequest, AppendEntriesResponse, InstallSnapshotRequest, InstallSnapshotResponse,
    VoteRequest, VoteResponse,
};
use openraft::{EmptyNode, LogId, RaftNetwork, RaftNetworkFactory, Vote};
use phera_net::Overlay;
use phera_wire::message::{Consensus, PAGE_BYTES};
use phera_wire::{Error, Key, codec};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use tokio::task::JoinSet;

use super::election::Elections;
use super::types::{Group, Types};

/// Snapshots are not read from the wire beyond this, whatever offset a chunk claims.
const MAX_SNAPSHOT_BYTES: u64 = 4 << 30;
const CALL_TIMEOUT: Duration = Duration::from_secs(10);
/// The last chunk is answered only once the whole snapshot is installed.
const CHUNK_TIMEOUT: Duration = Duration::from_secs(60);

#[derive(Serialize, Deserialize)]
enum Rpc {
    Append(AppendEntriesRequest<Types>),
    Vote(VoteRequest<Key>),
    Snapshot(InstallSnapshotRequest<Types>),
}

/// Hands a call from `peer` to this supernode's Raft.
pub(in crate::ledger) async fn serve(
    group: &Group,
    elections: &Elections,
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
    let vote = *vote;
    let (reply, is_from_leader) = match rpc {
        Rpc::Append(append) => {
            let reply = group.append_entries(append).await;
            let is_outvoted = matches!(reply, Ok(AppendEntriesResponse::HigherVote(_)) | Err(_));
            (codec::encode(&reply), !is_outvoted)
        }
        Rpc::Vote(request) => {
            elections.note_candidacy(peer, request.last_log_id);
            (codec::encode(&group.vote(request).await), false)
        }
        Rpc::Snapshot(chunk) if chunk.offset > MAX_SNAPSHOT_BYTES => {
            return Err(Error::bad_input("the snapshot is too large"));
        }
        Rpc::Snapshot(chunk) => {
            let reply = group.install_snapshot(chunk).await;
            (codec::encode(&reply), reply.is_ok_and(|it| it.vote == vote))
        }
    };
    if is_from_leader {
        elections.note_word_from(peer);
    }
    Ok(ByteBuf::from(reply))
}

pub(super) struct Network(pub(super) Overlay);

impl RaftNetworkFactory<Types> for Network {
    type Network = Voter;

    async fn new_client(&mut self, key: Key, _: &EmptyNode) -> Voter {
        Voter {
            overlay: self.0.clone(),
            key,
            heartbeat: None,
            entries: None,
        }
    }
}

pub(super) struct Voter {
    overlay: Overlay,
    key: Key,
    /// Apart, so that new entries do not wait for a heartbeat's round trip.
    heartbeat: Option<Append>,
    entries: Option<Append>,
}

/// An append on its way. `openraft` abandons each one after a heartbeat's interval, whatever its size
/// and the round trip, and then sends it again. So it runs on here, and the next attempt waits for it.
struct Append {
    vote: Vote<Key>,
    after: Option<LogId<Key>>,
    through: Option<LogId<Key>>,
    reply: JoinSet<Called<AppendEntriesResponse<Key>>>,
}

type Called<T, E = openraft::error::Infallible> =
    Result<T, RPCError<Key, EmptyNode, RaftError<Key, E>>>;

async fn call<T: DeserializeOwned, E: std::error::Error + DeserializeOwned>(
    (overlay, voter): (Overlay, Key),
    patience: Duration,
    message: Vec<u8>,
) -> Called<T, E> {
    let reply = overlay
        .call_within(patience, voter, Consensus(message))
        .await;
    let reply: Result<T, _> = reply
        .and_then(|bytes| codec::decode(&bytes))
        .map_err(|error| Unreachable::new(&error))?;
    reply.map_err(|error| RemoteError::new(voter, error).into())
}

impl Voter {
    fn line(&self) -> (Overlay, Key) {
        (self.overlay.clone(), self.key)
    }
}

impl RaftNetwork<Types> for Voter {
    async fn append_entries(
        &mut self,
        append: AppendEntriesRequest<Types>,
        _: RPCOption,
    ) -> Called<AppendEntriesResponse<Key>> {
        let (vote, after, count) = (append.vote, append.prev_log_id, append.entries.len());
        let through = append.entries.last().map(|entry| entry.log_id).or(after);
        let (line, room) = (
            self.line(),
            self.overlay.batch_bytes(self.key).min(PAGE_BYTES / 4),
        );
        let slot = match count {
            0 => &mut self.heartbeat,
            _ => &mut self.entries,
        };
        // One leader's entries after one place in its log are the same entries.
        slot.take_if(|earlier| (earlier.vote, earlier.after) != (vote, after));
        let sent = match slot {
            Some(earlier) => earlier,
            None => {
                let message = codec::encode(&Rpc::Append(append));
                if count > 1 && message.len() > room {
                    let fitting = (count * room / message.len()).max(1);
                    return Err(PayloadTooLarge::new_entries_hint(fitting as u64).into());
                }
                let mut reply = JoinSet::new();
                reply.spawn(call(line, CALL_TIMEOUT, message));
                slot.insert(Append {
                    vote,
                    after,
                    through,
                    reply,
                })
            }
        };
        let (reply, stored) = (sent.reply.join_next().await, sent.through);
        *slot = None;
        let abandoned = || Unreachable::new(&Error::unavailable("the call was abandoned"));
        match reply.and_then(Result::ok).ok_or_else(abandoned)?? {
            AppendEntriesResponse::Success if stored < through => {
                Ok(AppendEntriesResponse::PartialSuccess(stored))
            }
            response => Ok(response),
        }
    }

    async fn vote(&mut self, vote: VoteRequest<Key>, _: RPCOption) -> Called<VoteResponse<Key>> {
        call(self.line(), CALL_TIMEOUT, codec::encode(&Rpc::Vote(vote))).await
    }

    async fn install_snapshot(
        &mut self,
        chunk: InstallSnapshotRequest<Types>,
        _: RPCOption,
    ) -> Called<InstallSnapshotResponse<Key>, InstallSnapshotError> {
        call(
            self.line(),
            CHUNK_TIMEOUT,
            codec::encode(&Rpc::Snapshot(chunk)),
        )
        .await
    }
}
