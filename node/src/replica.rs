//! A host's side of replication: taking a replica, and giving one up.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use phera_net::Channel;
use phera_net::control::Meter;
use phera_wire::message::{Assign, CopyProgress, Purpose, Release};
use phera_wire::{Error, Item, ItemName, Resources, Result};

use crate::daemon::{Daemon, Edit};
use crate::session::Session;
use crate::state::{Row, State};
use crate::transfer::{Download, Want};

const PROGRESS_INTERVAL: Duration = Duration::from_millis(250);

/// Room that is set aside for a replica on its way.
struct Reservation<'a> {
    daemon: &'a Daemon,
    bytes: u64,
}

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        self.daemon
            .reserved
            .fetch_sub(self.bytes, Ordering::Relaxed);
    }
}

impl Daemon {
    pub(crate) async fn take_replica(
        self: &Arc<Self>,
        from: Result<Arc<Session>>,
        assign: &Assign,
        mut channel: Channel,
    ) {
        let (session, item, figures, reservation) = match self.accept(from, assign).await {
            Ok(accepted) => accepted,
            Err(error) => return channel.finish::<()>(&Err(error)).await,
        };
        let meter = Meter::default();
        let storing = async {
            let version = item.latest().map_or(0, |latest| latest.manifest.version);
            self.fetch_into_store(&item, version, figures, meter.clone())
                .await?;
            drop(reservation);
            self.announce(Some(item.name()))
                .await
                .map(|_| CopyProgress::Stored)
        };
        // When the supernode stops listening, it no longer vouches for this copy.
        let reporting = async {
            channel.send(&Ok::<_, Error>(())).await?;
            loop {
                tokio::time::sleep(PROGRESS_INTERVAL).await;
                channel
                    .send(&Ok::<_, Error>(CopyProgress::Fetched(meter.done())))
                    .await?;
            }
        };
        let outcome = tokio::select! {
            biased;
            outcome = reporting => outcome,
            error = self.until_unwelcome(&item, figures) => Err(error),
            outcome = storing => outcome,
        };
        if let Err(error) = &outcome {
            tracing::info!("did not take {} for {}: {error}", item.name(), session.name);
        }
        // The owner reads this, and has no business knowing this machine's paths.
        let root = self.store.root().to_string_lossy();
        channel
            .finish(&outcome.map_err(|error| {
                Error::new(error.kind, error.message.replace(&*root, "its store"))
            }))
            .await;
    }

    /// Returns when this node's own policy no longer takes the item.
    async fn until_unwelcome(&self, item: &Item, figures: Resources) -> Error {
        let mut changed = self.changed.subscribe();
        loop {
            if let Err(error) = self.enforce(|enforcer| enforcer.check_hosting(item, figures)) {
                return error;
            }
            let _ = changed.changed().await;
        }
    }

    async fn accept(
        &self,
        from: Result<Arc<Session>>,
        assign: &Assign,
    ) -> Result<(Arc<Session>, Arc<Item>, Resources, Reservation<'_>)> {
        let session = from?;
        self.session().await?;
        // Checking the room and taking it are one step, or two orders could both find it free.
        let _one_at_a_time = self.accepting.lock();
        let (item, figures) =
            self.enforce(|enforcer| enforcer.accept(session.manager(), assign))?;
        let bytes = item
            .latest()
            .map_or(0, |latest| latest.manifest.stored_size());
        if !self.resources().has_room_for(bytes) {
            self.delete_replica(item.name(), |_| Ok(()))?;
        }
        self.reserved.fetch_add(bytes, Ordering::Relaxed);
        Ok((
            session,
            item,
            figures,
            Reservation {
                daemon: self,
                bytes,
            },
        ))
    }

    /// Fetches a version from its other hosts, and returns once it is durably part of the catalog.
    pub(crate) async fn fetch_into_store(
        self: &Arc<Self>,
        item: &Arc<Item>,
        version: u64,
        figures: Resources,
        meter: Meter,
    ) -> Result<()> {
        let version = item
            .version(version)
            .ok_or_else(|| Error::not_found("the version is no longer kept"))?;
        let (manifest, name) = (&version.manifest, item.name());
        let workspace = self.store.workspace(version.blob)?;
        let want = Want {
            item: name.clone(),
            version: None,
            purpose: Purpose::Copy(figures),
        };
        let mut download = Download::new(self, want, manifest, &workspace, None, meter)?;
        if let Err(error) = download.fetch(Some(0..manifest.stored_size())).await {
            // What a host may not have, or has no room for, it does not keep in part either.
            if !error.is_transient() && !self.state().owns(item) {
                workspace.abandon();
            }
            return Err(error);
        }
        download.close();
        tokio::task::block_in_place(|| download.blob().sync())?;
        self.edit(|state| {
            // A newer record may have arrived meanwhile.
            let known = state.catalog.get(name);
            let newest = known
                .map(|row| &row.item)
                .filter(|known| !state.trust.supersedes(item, known))
                .unwrap_or(item);
            let held: Vec<_> = known
                .iter()
                .flat_map(|row| &row.held)
                .copied()
                .chain([version.blob])
                .collect();
            let row = Row::new(newest.clone(), &held);
            if !row.has(version) {
                workspace.abandon();
                return Err(Error::stale(
                    "the version was removed while it was being copied",
                ));
            }
            self.store.install(&workspace, version.blob)?;
            Ok(Edit::of(row))
        })
    }

    pub(crate) async fn give_up_replica(&self, session: &Session, release: &Release) -> Result<()> {
        self.delete_replica(&release.item, |item| {
            match item.revision() == release.revision {
                true => Ok(()),
                false => Err(Error::stale(
                    "the item has changed since the order was given",
                )),
            }
        })?;
        self.tell(session).await.map(drop)
    }

    /// Deletes every version that it hosts of an item, if `check` agrees.
    pub(crate) fn delete_replica(
        &self,
        name: &ItemName,
        check: impl FnOnce(&Item) -> Result<()>,
    ) -> Result<()> {
        let Some(item) = self.state().catalog.get(name).map(|row| row.item.clone()) else {
            return Ok(());
        };
        let emptied = |state: &State| match state.catalog.get(name) {
            Some(row) if state.owns(&row.item) => {
                Err(Error::denied("an owner's copy is never trimmed"))
            }
            Some(row) if !row.held.is_empty() => {
                check(&row.item).map(|()| Edit::of(Row::new(row.item.clone(), &[])))
            }
            _ => Ok(Edit::default()),
        };
        self.edit_then(emptied, || {
            item.versions()
                .iter()
                .for_each(|version| self.store.delete(version.blob))
        })
    }
}
