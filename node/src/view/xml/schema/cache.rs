//! Keeps the schemas that were last used.

use std::num::NonZeroUsize;
use std::sync::LazyLock;

use lru::LruCache;
use parking_lot::Mutex;
use phera_wire::{Digest, Result};

use super::Schema;
use super::compile::compile;
use crate::view::worker::Job;

/// A compiled schema is many times the size of its files.
const CACHED_SCHEMAS: NonZeroUsize = NonZeroUsize::new(8).unwrap();

/// A schema remembers every name that a document used. Past this it is compiled afresh.
const MAX_NAME_BYTES: usize = 8 << 20;

static IDLE: LazyLock<Mutex<LruCache<Digest, Schema>>> =
    LazyLock::new(|| Mutex::new(LruCache::new(CACHED_SCHEMAS)));

/// A schema serves one thread at a time, so it leaves the cache while it is used, and a second
/// thread compiles its own. After a panic it does not return.
pub(in crate::view::xml) fn with_schema<T>(
    job: &Job,
    work: impl FnOnce(Option<&Schema>) -> Result<T>,
) -> Result<T> {
    let Some((digest, bundle)) = &job.schema else {
        return work(None);
    };
    let cached = IDLE.lock().pop(digest);
    let schema = cached.map_or_else(|| compile(job, bundle), Ok)?;
    let result = work(Some(&schema));
    if schema.set.name_table.heap_bytes() <= MAX_NAME_BYTES {
        let evicted = IDLE.lock().push(*digest, schema);
        drop(evicted);
    }
    result
}
