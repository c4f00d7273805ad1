//! Making the calls that a peer of an earlier release may lack.

use std::sync::Arc;
use std::time::Duration;

use phera_wire::message::{ExtendedCall, Hello, Incoming, Supersedes, is_unknown_call};
use phera_wire::{Envelope, Error, Key, ReleaseInfo, Result};

use super::{CALL_TIMEOUT, Overlay};
use crate::runtime::within;

impl Overlay {
    /// Returns nothing if the peer lacks the call. That is remembered for as long as the connection
    /// lasts, since a peer cannot be upgraded without closing it.
    pub async fn call_extended<C: ExtendedCall>(
        &self,
        patience: Duration,
        peer: Key,
        call: &C,
    ) -> Result<Option<C::Reply>> {
        let lacking = self.links.lacking_calls(peer);
        if lacking.lock().contains(&C::KIND) {
            return Ok(None);
        }
        let calling = async {
            let mut channel = self.open(peer).await?;
            let frame = Incoming::encode_extended(&Envelope::new(C::KIND, call));
            // A peer that refuses before reading all of it has still said why.
            let _ = channel.send_frame(frame).await;
            channel.receive_reply::<Envelope>().await
        };
        match within(patience, calling).await {
            Ok(reply) => reply
                .open()
                .map(Some)
                .map_err(|error| Error::failed(error).context("bad reply")),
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
