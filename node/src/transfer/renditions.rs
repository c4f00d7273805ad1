//! Making views at a host, and keeping them for the next reader with the same veil.

use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::FutureExt;
use futures::future::{BoxFuture, Shared};
use lru::LruCache;
use parking_lot::Mutex;
use phera_net::Channel;
use phera_wire::audit::Kind;
use phera_wire::message::Render;
use phera_wire::{
    BlobId, Digest, Error, Key, Manifest, Redaction, Result, Signed, ViewReceipt, random_bytes,
};
use tokio::sync::Semaphore;
use tokio::time::timeout;

use super::blocking;
use crate::daemon::Daemon;
use crate::documents::{Recipe, read_document};
use crate::enforce::Allowed;
use crate::publish::STAGING;
use crate::store::{Blob, Fault};
use crate::view::Made;

/// Each keeps two files open.
const MAX_KEPT: NonZeroUsize = NonZeroUsize::new(128).unwrap();
const MAX_KEPT_BYTES: u64 = 512 << 20;
const KEPT_FOR: Duration = Duration::from_secs(3600);
const SWEEP_INTERVAL: Duration = Duration::from_secs(10);
/// Each takes a core, and a few times its document's size in memory.
const MADE_AT_ONCE: usize = 2;
const MAX_WAITING: usize = 32;
const SHOW_LIFE: Duration = Duration::from_millis(500);

/// Its files have no names, so nothing of it outlasts the daemon.
pub(super) struct Rendered {
    pub(super) blob: Arc<Blob>,
    hash: Digest,
    size: u64,
}

type Making = Shared<BoxFuture<'static, Result<Arc<Rendered>>>>;

struct Entry {
    making: Making,
    of: Manifest,
    used: Instant,
}

/// By version and by veil, so a view is shared only by readers from whom just the same is hidden.
pub(crate) struct Renditions {
    kept: Mutex<LruCache<(BlobId, Digest), Entry>>,
    makers: Semaphore,
    /// Work that is pushed out of `kept` goes on, and so is counted here.
    in_hand: Arc<Semaphore>,
}

impl Default for Renditions {
    fn default() -> Self {
        Self {
            kept: Mutex::new(LruCache::new(MAX_KEPT)),
            makers: Semaphore::new(MADE_AT_ONCE),
            in_hand: Arc::new(Semaphore::new(MAX_WAITING)),
        }
    }
}

impl Renditions {
    fn trim(&self, is_wanted: impl Fn(&Entry) -> bool) {
        let (mut kept, mut bytes) = (self.kept.lock(), 0);
        let is_surplus = |(_, entry): &(_, &Entry)| {
            let made = entry.making.peek();
            bytes += made.and_then(|it| it.as_ref().ok()).map_or(0, |it| it.size);
            // A refusal is kept, since it would cost as much to come to again.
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

impl Daemon {
    /// Answers a [`Render`], and shows life for as long as the view takes to make.
    pub(crate) async fn serve_render(
        self: &Arc<Self>,
        peer: Key,
        render: &Render,
        mut channel: Channel,
    ) {
        let opening = async {
            let manager = self.session().await?.manager();
            let pass = self.enforce(|enforcer| enforcer.admit_render(manager, peer, render))?;
            let Allowed { manifest, veil, .. } = self.enforce(|enforcer| enforcer.check(&pass))?;
            let veil = veil.ok_or_else(|| Error::stale("nothing is hidden any more; ask again"))?;
            Ok((self.upload_slots.take(peer)?, pass, manifest, veil))
        };
        let (_slot, pass, manifest, veil) = match opening.await {
            Ok(opened) => opened,
            Err(error) => return channel.finish::<()>(&Err(error)).await,
        };
        let mut is_heard = channel.send(&Ok::<_, Error>(())).await.is_ok();
        let mut rendering = std::pin::pin!(self.render(&manifest, &veil));
        let rendered = loop {
            match timeout(SHOW_LIFE, &mut rendering).await {
                Ok(rendered) => break rendered,
                Err(_) if !is_heard => return,
                Err(_) => is_heard = channel.send(&Ok::<_, Error>(None::<()>)).await.is_ok(),
            }
        };
        let signed = rendered.map(|rendered| {
            let rendition = ViewReceipt {
                item: manifest.item.clone(),
                version: manifest.version,
                veil: veil.digest(),
                reader: peer,
                hash: rendered.hash,
                size: rendered.size,
            };
            Some(Signed::new(
                &rendition,
                &self.identity,
                self.state().trust.network(),
            ))
        });
        if let Some(error) = signed
            .as_ref()
            .err()
            .filter(|_| self.refusals.admits(self.now()))
        {
            self.trail
                .record(&self.event_of(Kind::Decision, &pass).refused(error));
        }
        channel.finish(&signed).await;
    }

    /// Its errors are fit for a reader. The work goes on even if this reader leaves.
    pub(super) async fn render(
        self: &Arc<Self>,
        of: &Manifest,
        veil: &Redaction,
    ) -> Result<Arc<Rendered>> {
        self.renditions.trim(|_| true);
        let making = {
            let (mut kept, key) = (self.renditions.kept.lock(), (of.blob(), veil.digest()));
            let entry = kept.try_get_or_insert_mut(key, || {
                let place = self.renditions.in_hand.clone().try_acquire_owned();
                let place = place.map_err(|_| {
                    Error::unavailable("the host is making as many views as it allows")
                })?;
                let making = self.clone().make(of.clone(), veil.clone());
                let work = tokio::spawn(making.inspect(move |_| drop(place)));
                let making = work
                    .map(|made| made.unwrap_or_else(|_| Err(cannot_make())))
                    .boxed()
                    .shared();
                // It is finished, as `peek` sees it, only once something has awaited it.
                tokio::spawn(making.clone());
                Ok::<_, Error>(Entry {
                    making,
                    of: of.clone(),
                    used: Instant::now(),
                })
            })?;
            entry.used = Instant::now();
            entry.making.clone()
        };
        making.await
    }

    async fn make(self: Arc<Self>, of: Manifest, veil: Redaction) -> Result<Arc<Rendered>> {
        let _turn = self.renditions.makers.acquire().await;
        let recipe = self.recipe(&of.item, veil).await.map_err(|error| {
            tracing::warn!("cannot make a view of {}: {error}", of.item);
            Error::unavailable("the host does not have the document's schema yet")
        })?;
        let daemon = self.clone();
        blocking(move || daemon.make_now(&of, &recipe))
            .await?
            .map(Arc::new)
    }

    fn make_now(&self, of: &Manifest, recipe: &Recipe) -> Result<Rendered> {
        let unreadable = |fault| Error::unavailable(self.on_fault(of, fault));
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
        let made =
            read_document(&original.paths().data, of.layout).and_then(|it| recipe.apply(&it));
        let made = made.map_err(|error| {
            tracing::debug!("no view of {}: {error}", of.item);
            match error.is_transient() {
                true => Error::unavailable("the host cannot make the view now"),
                false => cannot_make(),
            }
        })?;
        let Made::View(bytes) = made else {
            return Ok(Rendered {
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

    fn keep_view(&self, of: &Manifest, bytes: &[u8]) -> Result<Rendered> {
        let workspace = self
            .store
            .incoming
            .claim(&format!("{STAGING}-{}", Digest(random_bytes())), None)?;
        workspace.abandon();
        let size = bytes.len() as u64;
        let hash = Blob::ingest(&workspace.blob_paths(), bytes, size)?;
        let blob = Blob::open(
            workspace.blob_paths(),
            &Manifest {
                hash,
                size,
                ..of.clone()
            },
        );
        let blob = blob.map_err(|_| Error::failed("cannot read a view that was just written"))?;
        Ok(Rendered {
            blob: Arc::new(blob),
            hash,
            size,
        })
    }

    /// Forgets a view whose own files have failed, so that the next reader has it made again.
    pub(super) fn discard_views(&self, of: &Manifest) {
        self.renditions.trim(|entry| entry.of != *of);
    }

    /// Frees the views that lie idle, and those of versions that it no longer holds.
    pub(crate) async fn sweep_renditions(self: Arc<Self>) {
        loop {
            tokio::time::sleep(SWEEP_INTERVAL).await;
            let state = self.state();
            self.renditions.trim(|Entry { of, used, .. }| {
                let row = state.catalog.get(&of.item);
                used.elapsed() < KEPT_FOR && row.is_some_and(|row| row.held.contains(&of.blob()))
            });
        }
    }
}

/// The same whatever the cause, since that could tell of what is hidden.
fn cannot_make() -> Error {
    Error::denied(
        "what you may see of it does not make a document that its owner allows; the owner can see \
         why with `phera-node preview`",
    )
}
