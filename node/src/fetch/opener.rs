//! Opening a stream to one host: having the ledger record the use if it must, and showing the host
//! the grant.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use phera_net::{CALL_TIMEOUT, Channel, Overlay, unless_stalled};
use phera_wire::message::{Fetch, FetchPart, Part, Purpose};
use phera_wire::{Error, ErrorKind, Grant, Key, Layout, Result, Signed, ViewReceipt};
use roaring::RoaringBitmap;

use super::assembly::Assembly;
use super::locator::Locator;
use super::offer::CheckedOffer;
use super::traffic::{ByteLimit, Traffic};
use super::want::Want;
use crate::state::SharedState;
use crate::store::groups_of;

/// Why a stream ended before the download did.
pub(super) enum StreamError {
    /// Another host may do better.
    Host(Error),
    /// No other host would help.
    Local(Error),
}

/// Opens the streams of one download.
pub(super) struct StreamOpener {
    pub(super) want: Want,
    pub(super) assembly: Arc<Assembly>,
    pub(super) own_limit: ByteLimit,
    pub(super) traffic: Arc<Traffic>,
    pub(super) locator: Arc<Locator>,
    pub(super) state: Arc<SharedState>,
    pub(super) overlay: Overlay,
    /// Whether any host has accepted a grant.
    pub(super) was_let_in: AtomicBool,
}

impl StreamOpener {
    pub(super) async fn open(
        &self,
        offer: &CheckedOffer,
    ) -> Result<(Signed<Grant>, Channel), StreamError> {
        let host = offer.host.key;
        let connecting = self.overlay.connect(host, &offer.addresses);
        connecting.await.map_err(StreamError::Host)?;
        let grant = match offer.grant.clone() {
            Some(grant) => grant,
            None => self.open_leg(offer).await?,
        };
        let channel = self
            .present(host, &grant)
            .await
            .map_err(StreamError::Host)?;
        self.was_let_in.store(true, Ordering::Relaxed);
        Ok((grant, channel))
    }

    /// Getting an empty file is still a use. A host has nothing to send or withhold, so it is
    /// visited only for its audit trail.
    pub(super) async fn use_empty_file(&self, offer: &CheckedOffer) -> Result<()> {
        let grant = match offer.grant.clone() {
            Some(grant) => grant,
            None => self
                .open_leg(offer)
                .await
                .map_err(StreamError::into_error)?,
        };
        let visiting = async {
            self.overlay
                .connect(offer.host.key, &offer.addresses)
                .await?;
            self.present(offer.host.key, &grant).await
        };
        let _the_grant_is_recorded = visiting.await;
        self.assembly.complete(0..0, offer.host.name(), false);
        Ok(())
    }

    /// Has the ledger record a leg at this host for all that is still missing, and returns its
    /// grant.
    async fn open_leg(&self, at: &CheckedOffer) -> Result<Signed<Grant>, StreamError> {
        let part = self.plan_part(at).await?;
        let opening = self
            .locator
            .open_leg(&self.want, at, self.assembly.next_leg(), part);
        let opened = opening.await.map_err(|error| match error.kind {
            // It is the ledger that is out of reach, and every host would need it.
            ErrorKind::Unavailable => StreamError::Local(error),
            _ => StreamError::Host(error),
        })?;
        opened
            .grant
            .ok_or_else(|| StreamError::Host(Error::stale("no grant came with the use")))
    }

    /// Adds the groups of the wanted part to those of the listing, so that one leg covers both.
    async fn plan_part(
        &self,
        at: &CheckedOffer,
    ) -> Result<Option<Signed<ViewReceipt>>, StreamError> {
        if !matches!(self.assembly.manifest().layout, Layout::Folder { .. }) {
            return Ok(None);
        }
        let finding = self
            .locator
            .find_part(&self.want, at, self.assembly.next_leg());
        let Some(found) = finding.await.map_err(StreamError::Host)? else {
            return match self.want.part {
                Some(Part::Listing) => Err(StreamError::Host(Error::denied(
                    "it or its supernode runs a release that would charge a listing as a use; ask \
                     for that to be upgraded, or `get` the folder",
                ))),
                _ => Ok(None),
            };
        };
        let found = found.map_err(StreamError::Local)?;
        let end = groups_of(0..self.assembly.manifest().stored_size()).end;
        let mut groups = RoaringBitmap::new();
        for run in found.groups {
            groups.insert_range(run.start..run.end.min(end));
        }
        self.assembly
            .plan(groups)
            .await
            .map_err(StreamError::Local)?;
        Ok(Some(found.receipt))
    }

    /// A host of the first release knows no parts, and can be asked for any bytes under a grant for
    /// the whole.
    async fn present(&self, host: Key, grant: &Signed<Grant>) -> Result<Channel> {
        let fetch = self.request(grant.clone());
        if let Some(part) = &self.want.part {
            let call = FetchPart::new(fetch.clone(), part.clone());
            let opening = self.overlay.converse_extended(CALL_TIMEOUT, host, &call);
            if let Some(((), channel)) = opening.await? {
                return Ok(channel);
            }
        }
        let opening = unless_stalled(CALL_TIMEOUT, self.overlay.converse(host, fetch));
        opening.await.map(|((), channel)| channel)
    }

    pub(super) fn request(&self, grant: Signed<Grant>) -> Fetch {
        Fetch {
            grant,
            passport: self.state.read().me.chain().clone(),
            as_host: match self.want.purpose {
                Purpose::Copy(resources) => Some(resources),
                _ => None,
            },
        }
    }
}

impl StreamError {
    fn into_error(self) -> Error {
        let (Self::Host(error) | Self::Local(error)) = self;
        error
    }
}
