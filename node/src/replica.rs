//! A host's side of replication: taking a replica, and giving one up.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use phera_net::Channel;
use phera_net::control::Meter;
use phera_wire::message::{Assign, CopyProgress, Purpose, Release, Upload};
use phera_wire::{BlobId, Error, Item, ItemName, Manifest, Resources, Result, Version};

use crate::daemon::{Daemon, Edit};
use crate::session::Session;
use crate::state::{Row, State};
use crate::store::Workspace;
use crate::transfer::{Download, Want};

const PROGRESS_INTERVAL: Duration = Duration::from_millis(250);

/// The versions of others' items that are on their way here.
#[derive(Default)]
pub(crate) struct Arrivals {
    coming: Mutex<Vec<(Arc<Item>, Arc<Version>)>>,
    /// Checking the room and taking it are one step, or two arrivals could both find it free.
    admitting: Mutex<()>,
}

impl Arrivals {
    pub(crate) fn bytes(&self) -> u64 {
        self.coming
            .lock()
            .iter()
            .map(|(_, version)| version.footprint)
            .sum()
    }
}

/// Room that is set aside for one of them.
pub(crate) struct Reservation<'a>(&'a Arrivals, Arc<Version>);

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        self.0
            .coming
            .lock()
            .retain(|(_, version)| !Arc::ptr_eq(version, &self.1));
    }
}

impl Daemon {
    pub(crate) async fn take_replica(
        self: &Arc<Self>,
        from: Result<Arc<Session>>,
        assign: &Assign,
        mut channel: Channel,
    ) {
        let accepting = async {
            let manager = from?.manager();
            self.session().await?;
            let (item, figures) = self.enforce(|enforcer| enforcer.accept(manager, assign))?;
            let latest = item
                .latest()
                .ok_or_else(|| Error::not_found("it has been removed"))?;
            let latest = item.draft(&latest.edition.manifest, latest.manifest.clone());
            Ok((self.reserve(&item, latest, true)?, item, figures))
        };
        let (reservation, item, figures) = match accepting.await {
            Ok(accepted) => accepted,
            Err(error) => return channel.finish::<()>(&Err(error)).await,
        };
        let (meter, version) = (Meter::default(), reservation.1.clone());
        let storing = async {
            self.fetch_bundles(&item).await?;
            self.fetch_into_store(&item, version.manifest.version, figures, meter.clone())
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
                self.enforce(|enforcer| enforcer.check_hosting(&item, &version, figures))?;
                channel
                    .send(&Ok::<_, Error>(CopyProgress::Fetched(meter.done())))
                    .await?;
            }
        };
        let outcome = tokio::select! {
            biased;
            outcome = reporting => outcome,
            outcome = storing => outcome,
        };
        if let Err(error) = &outcome {
            tracing::info!("did not take {}: {error}", item.name());
        }
        channel
            .finish(&outcome.map_err(|error| self.without_paths(error)))
            .await;
    }

    /// Another member reads this, and has no business knowing this machine's paths.
    pub(crate) fn without_paths(&self, error: Error) -> Error {
        Error::new(
            error.kind,
            error
                .message
                .replace(&*self.store.root().to_string_lossy(), "its store"),
        )
    }

    /// An owner's own disk takes whatever its writers put, if it fits.
    pub(crate) fn reserve_for_upload(
        &self,
        upload: &Upload,
        manifest: &Manifest,
    ) -> Result<Option<Reservation<'_>>> {
        let item = self
            .state()
            .catalog
            .get(&manifest.item)
            .map(|row| row.item.clone());
        match item.filter(|item| !self.state().owns(item)) {
            // A put may still fail, so nothing makes way for it.
            Some(item) => self
                .reserve(&item, item.draft(&upload.manifest, manifest.clone()), false)
                .map(Some),
            None if manifest.stored_size() > self.store.free_space() => {
                Err(Error::failed("not enough room"))
            }
            None => Ok(None),
        }
    }

    fn reserve(
        &self,
        item: &Arc<Item>,
        version: Version,
        may_replace_earlier: bool,
    ) -> Result<Reservation<'_>> {
        let _one_at_a_time = self.arrivals.admitting.lock();
        let coming = self.arrivals.coming.lock().clone();
        let fits = |keeps_earlier| {
            self.enforce(|enforcer| enforcer.check_room((item, &version), &coming, keeps_earlier))
        };
        match fits(true) {
            Err(_) if may_replace_earlier => {
                fits(false).and_then(|()| self.delete_replica(item.name(), |_| Ok(())))?
            }
            fitting => fitting?,
        }
        let version = Arc::new(version);
        self.arrivals
            .coming
            .lock()
            .push((item.clone(), version.clone()));
        Ok(Reservation(&self.arrivals, version))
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
        let workspace = self.store.workspace(version.blob)?;
        let want = Want::new(item.name().clone(), None, Purpose::Copy(figures));
        let mut download = Download::new(self, want, &version.manifest, &workspace, None, meter)?;
        if let Err(error) = download
            .fetch(Some(0..version.manifest.stored_size()))
            .await
        {
            // What a host may not have, or has no room for, it does not keep in part either.
            if !error.is_transient() && !self.state().owns(item) {
                workspace.abandon();
            }
            return Err(error);
        }
        download.close();
        tokio::task::block_in_place(|| download.blob().sync())?;
        self.adopt(item, version.blob, &workspace)
    }

    /// Makes whole, synced bytes part of the catalog.
    pub(crate) fn adopt(&self, item: &Arc<Item>, blob: BlobId, from: &Workspace) -> Result<()> {
        self.edit(|state| {
            // A newer record may have arrived meanwhile.
            let known = state.catalog.get(item.name());
            let newest = known.map_or_else(
                || item.clone(),
                |row| {
                    state
                        .trust
                        .merge(item, &row.item)
                        .unwrap_or_else(|| row.item.clone())
                },
            );
            let held: Vec<_> = known
                .iter()
                .flat_map(|row| &row.held)
                .copied()
                .chain([blob])
                .collect();
            let row = Row::new(newest, &held);
            if !row.held.contains(&blob) {
                from.abandon();
                return Err(Error::stale(
                    "the version was removed while it was being copied",
                ));
            }
            self.store.install(from, blob)?;
            Ok(Edit::of(row))
        })?;
        self.sign_in(item.name())
    }

    pub(crate) async fn give_up_replica(&self, session: &Session, release: &Release) -> Result<()> {
        self.delete_replica(&release.item, |item| {
            match (item.revision(), item.last_version()) == (release.revision, release.version) {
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
