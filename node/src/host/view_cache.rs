//! Making views at a host, and keeping them for the next reader with the same redaction.

use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::FutureExt;
use futures::future::{BoxFuture, Shared};
use lru::LruCache;
use parking_lot::Mutex;
use phera_net::runtime::Tasks;
use phera_wire::{BlobId, Digest, Error, Manifest, Redaction, Result};
use tokio::sync::Semaphore;

use crate::catalog::{Bundles, Inventory};
use crate::state::SharedState;
use crate::store::{Blob, Fault, StagedBlob, Store, blocking};
use crate::views::{LazyDocument, Made, Recipe};

/// Each kept view holds two files open.
const MAX_KEPT: NonZeroUsize = NonZeroUsize::new(128).unwrap();
const MAX_KEPT_BYTES: u64 = 512 << 20;
const KEPT_FOR: Duration = Duration::from_secs(3600);
const SWEEP_INTERVAL: Duration = Duration::from_secs(10);
/// Making a view takes a core, and a few times its document's size in memory.
const MADE_AT_ONCE: usize = 2;
const MAX_WAITING: usize = 32;

/// A view that is ready to send. Its files are unlinked, so nothing of it outlasts the daemon.
pub(super) struct StoredView {
    pub(super) blob: Arc<Blob>,
    pub(super) hash: Digest,
    pub(super) size: u64,
}

type Making = Shared<BoxFuture<'static, Result<Arc<StoredView>>>>;

struct CachedView {
    making: Making,
    of: Manifest,
    used: Instant,
}

pub(crate) struct ViewCache {
    state: Arc<SharedState>,
    store: Arc<Store>,
    inventory: Arc<Inventory>,
    bundles: Arc<Bundles>,
    tasks: Tasks,
    /// By version and redaction, so two readers share a view only if just the same is hidden from
    /// both.
    kept: Mutex<LruCache<(BlobId, Digest), CachedView>>,
    makers: Semaphore,
    /// Caps the views that wait or are being made. One that drops out of `kept` is still made.
    unfinished: Arc<Semaphore>,
}

impl ViewCache {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        store: &Arc<Store>,
        inventory: &Arc<Inventory>,
        bundles: &Arc<Bundles>,
        tasks: &Tasks,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            store: store.clone(),
            inventory: inventory.clone(),
            bundles: bundles.clone(),
            tasks: tasks.clone(),
            kept: Mutex::new(LruCache::new(MAX_KEPT)),
            makers: Semaphore::new(MADE_AT_ONCE),
            unfinished: Arc::new(Semaphore::new(MAX_WAITING)),
        })
    }

    /// The view of a version, made if need be. Its errors quote nothing of the document.
    pub(super) async fn get(
        self: &Arc<Self>,
        of: &Manifest,
        redaction: &Redaction,
    ) -> Result<Arc<StoredView>> {
        self.trim(|_| true);
        let making = {
            let (mut kept, key) = (self.kept.lock(), (of.blob(), redaction.digest()));
            let cached = kept.try_get_or_insert_mut(key, || self.start_making(of, redaction))?;
            cached.used = Instant::now();
            cached.making.clone()
        };
        making.await
    }

    fn start_making(self: &Arc<Self>, of: &Manifest, redaction: &Redaction) -> Result<CachedView> {
        let place = self.unfinished.clone().try_acquire_owned();
        let place = place
            .map_err(|_| Error::unavailable("the host is making as many views as it allows"))?;
        let (sender, made) = tokio::sync::oneshot::channel();
        let making = made
            .map(|made| made.unwrap_or_else(|_| Err(cannot_make())))
            .boxed()
            .shared();
        let (work, result) = (
            self.clone().make(of.clone(), redaction.clone()),
            making.clone(),
        );
        // In a task of its own, so that the view is finished for the next reader if this one
        // leaves.
        self.tasks.spawn("make a view", async move {
            let _ = sender.send(work.await);
            drop(place);
            // `trim` sees a shared future's result only once something has awaited it.
            let _ = result.await;
        });
        Ok(CachedView {
            making,
            of: of.clone(),
            used: Instant::now(),
        })
    }

    async fn make(self: Arc<Self>, of: Manifest, redaction: Redaction) -> Result<Arc<StoredView>> {
        let _turn = self.makers.acquire().await;
        let recipe = self
            .bundles
            .recipe(&of.item, redaction)
            .await
            .map_err(|error| {
                tracing::warn!("cannot make a view of {}: {error}", of.item);
                Error::unavailable("the host does not have the document's schema yet")
            })?;
        let cache = self.clone();
        blocking(move || cache.make_now(&of, &recipe))
            .await?
            .map(Arc::new)
    }

    fn make_now(&self, of: &Manifest, recipe: &Recipe) -> Result<StoredView> {
        let unreadable = |fault| Error::unavailable(self.inventory.on_fault(of, fault));
        let original = self.store.open_blob(of).map_err(unreadable)?;
        // A reader cannot check a view against the owner's hash, so the host must.
        if original
            .sound_groups(original.groups())
            .map_err(unreadable)?
            .len()
            != original.groups().len() as u64
        {
            return Err(unreadable(Fault::Corrupt));
        }
        let made = LazyDocument::in_file(&original.paths().data, of.layout)
            .read()
            .and_then(|it| recipe.apply(&it));
        let made = made.map_err(|error| {
            tracing::debug!("no view of {}: {error}", of.item);
            match error.is_transient() {
                true => Error::unavailable("the host cannot make the view now"),
                false => cannot_make(),
            }
        })?;
        let Made::View(bytes) = made else {
            return Ok(StoredView {
                blob: Arc::new(original),
                hash: of.hash,
                size: of.size,
            });
        };
        self.keep_view(of, &bytes).map_err(|error| {
            tracing::error!("{error}");
            Error::unavailable("the host cannot write its disk")
        })
    }

    fn keep_view(&self, of: &Manifest, bytes: &[u8]) -> Result<StoredView> {
        let StagedBlob {
            workspace,
            hash,
            size,
        } = self.store.stage(bytes, Some(bytes.len() as u64))?;
        let blob = Blob::open(
            workspace.blob_paths(),
            &Manifest {
                hash,
                size,
                ..of.clone()
            },
        );
        let blob = blob.map_err(|_| Error::failed("cannot read a view that was just written"))?;
        Ok(StoredView {
            blob: Arc::new(blob),
            hash,
            size,
        })
    }

    /// Forgets a version's views when one cannot be read, so that the next reader has it made
    /// again.
    pub(super) fn discard(&self, of: &Manifest) {
        self.trim(|entry| entry.of != *of);
    }

    /// Frees the views that lie idle, and those of versions that the node has stopped holding.
    pub(crate) async fn run(self: Arc<Self>) {
        loop {
            tokio::time::sleep(SWEEP_INTERVAL).await;
            let state = self.state.read();
            self.trim(|cached| cached.used.elapsed() < KEPT_FOR && state.holds(&cached.of));
        }
    }

    /// Drops the views that are not wanted, the oldest beyond [`MAX_KEPT_BYTES`], and passing
    /// failures.
    fn trim(&self, is_wanted: impl Fn(&CachedView) -> bool) {
        let (mut kept, mut bytes) = (self.kept.lock(), 0);
        let is_surplus = |(_, entry): &(_, &CachedView)| {
            let made = entry.making.peek();
            bytes += made.and_then(|it| it.as_ref().ok()).map_or(0, |it| it.size);
            // A lasting refusal is kept, since finding it again would cost as much as making a
            // view.
            let is_passing = made.is_some_and(|it| it.as_ref().is_err_and(Error::is_transient));
            is_passing || bytes > MAX_KEPT_BYTES || !is_wanted(entry)
        };
        let surplus: Vec<_> = kept
            .iter()
            .filter(is_surplus)
            .map(|(key, _)| *key)
            .collect();
        surplus.iter().for_each(|key| drop(kept.pop(key)));
    }
}

/// One message for every cause, since the cause could reveal what is hidden.
fn cannot_make() -> Error {
    Error::denied(
        "what you may see of it does not make a document that its owner allows; the owner can see \
         why with `phera-node preview`",
    )
}
