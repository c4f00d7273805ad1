//! The indexes of the folders that were looked into lately, so that reading one file after another
//! does not move and decode the whole listing each time.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use phera_wire::{BlobId, Manifest};

use super::FolderIndex;

/// Room for about 800,000 files. The least recently used index goes first.
const MAX_BYTES: u64 = 128 << 20;
const MAX_INDEXES: usize = 64;
const KEPT_FOR: Duration = Duration::from_secs(60);
const SWEEP_INTERVAL: Duration = Duration::from_secs(15);

/// It knows nothing of permissions: its user must have passed the Use gate.
#[derive(Default)]
pub(crate) struct IndexCache(Mutex<VecDeque<CachedIndex>>);

struct CachedIndex {
    of: BlobId,
    index: Arc<FolderIndex>,
    used: Instant,
}

impl IndexCache {
    pub(crate) fn get(&self, manifest: &Manifest) -> Option<Arc<FolderIndex>> {
        let (mut kept, blob) = (self.0.lock(), manifest.blob());
        let position = kept.iter().position(|it| it.of == blob)?;
        let CachedIndex { of, index, .. } = kept.remove(position)?;
        kept.push_back(CachedIndex {
            of,
            index: index.clone(),
            used: Instant::now(),
        });
        Some(index)
    }

    pub(crate) fn keep(&self, manifest: &Manifest, index: FolderIndex) -> Arc<FolderIndex> {
        let (mut kept, of, index) = (self.0.lock(), manifest.blob(), Arc::new(index));
        kept.retain(|it| it.of != of);
        if index.footprint() <= MAX_BYTES {
            kept.push_back(CachedIndex {
                of,
                index: index.clone(),
                used: Instant::now(),
            });
        }
        let bytes = |kept: &VecDeque<CachedIndex>| -> u64 {
            kept.iter().map(|it| it.index.footprint()).sum()
        };
        while kept.len() > MAX_INDEXES || bytes(&kept) > MAX_BYTES {
            kept.pop_front();
        }
        index
    }

    pub(crate) async fn free_idle(self: Arc<Self>) {
        loop {
            tokio::time::sleep(SWEEP_INTERVAL).await;
            self.0.lock().retain(|it| it.used.elapsed() < KEPT_FOR);
        }
    }
}
