//! Making the calls that a peer of an earlier release may lack.

use std::sync::Arc;
use std::time::Duration;

use phera_wire::message::{ExtendedCall, Hello, Incoming, Supersedes, is_unknown_call};
use phera_wire::{Envelope, Error, Key, ReleaseInfo, Result};

use super::{CALL_TIMEOUT, Channel, Overlay, unless_stalled};

impl Overlay {
    /// Returns nothing if the peer lacks the call. That is remembered for as long as the connection
    /// lasts, since a peer cannot be upgraded without closing it.
    pub async fn call_extended<C: ExtendedCall>(
        &self,
        patience: Duration,
        peer: Key,
        call: &C,
    ) -> Result<Option<C::Reply>> {
        let answer = self.converse_extended(patience, peer, call).await?;
        Ok(answer.map(|(reply, _)| reply))
    }

    /// The same, keeping the stream for what follows the reply.
    pub async fn converse_extended<C: ExtendedCall>(
        &self,
        patience: Duration,
        peer: Key,
        call: &C,
    ) -> Result<Option<(C::Reply, Channel)>> {
        let lacking = self.links.lacking_calls(peer);
        if lacking.lock().contains(&C::KIND) {
            return Ok(None);
        }
        let calling = async {
            let mut channel = self.open_for(patience, peer).await?;
            let frame = Incoming::encode_extended(&Envelope::new(C::KIND, call));
            // A peer that refuses before reading all of it has still said why.
            let _ = channel.send_frame(frame).await;
            Ok((channel.receive_reply::<Envelope>().await?, channel))
        };
        match unless_stalled(patience, calling).await {
            Ok((reply, _)) if reply.kind() != C::KIND => {
                Err(Error::failed("bad reply: it answers another call"))
            }
            Ok((reply, channel)) => match reply.open() {
                Ok(reply) => Ok(Some((reply, channel))),
                Err(error) => Err(Error::failed(error).context("bad reply")),
            },
            Err(error) if is_unknown_call(&error) => {
                lacking.lock().insert(C::KIND);
                Ok(None)
            }
            Err(error) => Err(error),
        }
    }

    /// Makes `call`, or the first release's form of it. Each of the two is given `patience`.
    pub async fn call_or_earlier<C: Supersedes>(
        &self,
        patience: Duration,
        peer: Key,
        call: C,
    ) -> Result<C::Reply> {
        match self.call_extended(patience, peer, &call).await? {
            Some(reply) => Ok(reply),
            None => {
                let reply = self.call_within(patience, peer, call.into_earlier());
                reply.await.map(C::from_earlier)
            }
        }
    }

    /// Asks a connected peer what it runs.
    pub async fn release_of(&self, peer: Key) -> Result<Arc<ReleaseInfo>> {
        let hello = Hello::default();
        let said = self.call_extended(CALL_TIMEOUT, peer, &hello).await?;
        Ok(said.unwrap_or_else(|| ReleaseInfo::first().clone()))
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicU32, Ordering};

    use phera_wire::Identity;
    use phera_wire::message::{Cursor, ExtendedRequest, NoticePage, Page, Request, UpdatesV2};

    use super::*;
    use crate::disk::Settings;
    use crate::overlay::{Event, OverlayConfig, Role};

    const fn at(position: u64) -> Cursor {
        Cursor { epoch: 1, position }
    }

    /// A member on loopback that answers a read of its notices with position 1 in the first
    /// release's form, and 2 in the extended one. It counts the streams that are opened to it.
    async fn member(identity: &Identity, is_first_release: bool) -> (Overlay, Arc<AtomicU32>) {
        let config = OverlayConfig {
            role: Role::Node,
            listen: vec!["/ip4/127.0.0.1/tcp/0".into()],
            settings: &Settings::default(),
        };
        let (overlay, mut events) = Overlay::start(identity, config).await.unwrap();
        let streams = Arc::new(AtomicU32::new(0));
        let counted = streams.clone();
        tokio::spawn(async move {
            while let Some(event) = events.recv().await {
                let Event::Inbound(inbound) = event else {
                    continue;
                };
                counted.fetch_add(1, Ordering::Relaxed);
                if is_first_release {
                    let page = Page {
                        cursor: at(1),
                        ..Page::default()
                    };
                    inbound
                        .serve(1024, async |request, channel| {
                            assert!(matches!(request, Request::Updates(_)));
                            channel.finish(&Ok(page)).await
                        })
                        .await;
                } else {
                    inbound
                        .serve_any(1024, async |request, channel| {
                            let Incoming::Extended(ExtendedRequest::UpdatesV2(call)) = request
                            else {
                                panic!("{request:?}");
                            };
                            let page = NoticePage::new(Vec::new(), at(2), false);
                            channel.reply_to(&*call, Ok(page)).await
                        })
                        .await;
                }
            }
        });
        (overlay, streams)
    }

    #[tokio::test]
    async fn a_first_release_is_asked_in_its_own_words_until_it_is_upgraded() {
        let (caller, _) = member(&Identity::generate(), false).await;
        let identity = Identity::generate();
        let peer = identity.key();
        let read = || caller.call_or_earlier(CALL_TIMEOUT, peer, UpdatesV2::new(at(0)));

        let (old, streams) = member(&identity, true).await;
        let addresses = old.addresses(&Settings::default());
        caller.connect(peer, &addresses).await.unwrap();
        for _ in 0..3 {
            assert_eq!(read().await.unwrap().cursor, at(1));
        }
        assert_eq!(streams.load(Ordering::Relaxed), 4, "one attempt is refused");
        assert_eq!(
            &caller.release_of(peer).await.unwrap(),
            ReleaseInfo::first()
        );

        caller.disconnect(peer);
        while caller.is_connected(peer) {
            tokio::task::yield_now().await;
        }
        let (new, _) = member(&identity, false).await;
        let addresses = new.addresses(&Settings::default());
        caller.connect(peer, &addresses).await.unwrap();
        assert_eq!(read().await.unwrap().cursor, at(2));
        assert_eq!(
            &caller.release_of(peer).await.unwrap(),
            ReleaseInfo::current()
        );
    }
}
