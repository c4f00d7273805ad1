//! Reading the request that opens a stream.

use std::sync::Arc;

use phera_wire::message::{ExtendedRequest, Incoming, MAX_STRANGER_FRAME, Request};
use phera_wire::{Error, Key, ReleaseInfo};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::CALL_TIMEOUT;
use super::Channel;
use super::channel::too_large;
use super::progress::unless_stalled;

/// A stream that a peer opened. The transport has proved that the peer holds this key.
pub struct Inbound {
    pub peer: Key,
    pub(super) channel: Channel,
    /// Absent if the peer already has too many requests in hand.
    pub(super) permit: Option<OwnedSemaphorePermit>,
    /// Large requests on one connection take turns, which bounds the memory that it can pin.
    pub(super) large_turns: Arc<Semaphore>,
}

impl Inbound {
    /// Like [`Self::serve_any`], but refuses every extended call, so that peers take this member for
    /// the first release.
    pub async fn serve(self, frame_limit: usize, handle: impl AsyncFnOnce(Request, Channel)) {
        self.read(frame_limit, async |request, channel| match request {
            Incoming::Released(request) => handle(request, channel).await,
            Incoming::Extended(_) => channel.refuse_unknown().await,
        })
        .await;
    }

    /// Reads a request of at most `frame_limit` bytes and hands it on, or tells the peer why not.
    /// `Hello` is answered here.
    pub async fn serve_any(self, frame_limit: usize, handle: impl AsyncFnOnce(Incoming, Channel)) {
        self.read(frame_limit, async |request, channel| match request {
            Incoming::Extended(ExtendedRequest::Hello(hello)) => {
                let release = ReleaseInfo::current().clone();
                channel.reply_to(&*hello, Ok(release)).await
            }
            request => handle(request, channel).await,
        })
        .await;
    }

    async fn read(self, frame_limit: usize, handle: impl AsyncFnOnce(Incoming, Channel)) {
        let Self {
            mut channel,
            permit,
            peer,
            large_turns,
        } = self;
        let mut turn = None;
        channel.limit_frames(frame_limit);
        let request = match permit {
            Some(_) => {
                let receiving = async {
                    match unless_stalled(CALL_TIMEOUT, channel.first_length()).await? {
                        length if length > frame_limit => return Err(too_large(frame_limit)),
                        length if length > MAX_STRANGER_FRAME => {
                            turn = large_turns.acquire().await.ok()
                        }
                        _ => {}
                    }
                    Incoming::decode(&unless_stalled(CALL_TIMEOUT, channel.receive_frame()).await?)
                };
                receiving.await
            }
            None => Err(too_many_requests()),
        };
        match request {
            Ok(request) => handle(request, channel).await,
            Err(error) => {
                tracing::debug!("refused a request from {peer}: {error}");
                channel.finish::<()>(&Err(error)).await;
            }
        }
        drop((permit, turn));
    }
}

pub(super) fn too_many_requests() -> Error {
    Error::unavailable("too many requests at once; slow down")
}
