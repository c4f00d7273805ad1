//! Looking names up as the machine's other programs do, hosts file included.

use std::net::IpAddr;
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use futures::future::{BoxFuture, Shared};
use lru::LruCache;
use parking_lot::Mutex;
use tokio::time::timeout;

/// The system waits five seconds for a dead nameserver. The last answer is used after this long.
const PATIENCE_IF_KNOWN: Duration = Duration::from_millis(300);
const REMEMBERED: NonZeroUsize = NonZeroUsize::new(1024).unwrap();

type Found = Result<Vec<IpAddr>, String>;

#[derive(Clone)]
pub(super) struct Names(Arc<Mutex<LruCache<String, Lookup>>>);

#[derive(Default)]
struct Lookup {
    last_answer: Option<Vec<IpAddr>>,
    has_ended_before: bool,
    /// Callers share a lookup, since each one holds a thread and cannot be cancelled.
    running: Option<Shared<BoxFuture<'static, Found>>>,
}

impl Default for Names {
    fn default() -> Self {
        Self(Arc::new(Mutex::new(LruCache::sparse(REMEMBERED))))
    }
}

impl Names {
    /// Whether no lookup of it has ended yet, in an answer or a failure.
    pub(super) fn is_new(&self, name: &str) -> bool {
        self.0
            .lock()
            .peek(name)
            .is_none_or(|it| !it.has_ended_before)
    }

    pub(super) async fn look_up(&self, name: &str) -> Found {
        let (lookup, last_answer) = {
            let mut entries = self.0.lock();
            let entry = entries.get_or_insert_mut(name.to_owned(), Lookup::default);
            let lookup = entry.running.get_or_insert_with(|| {
                let task = tokio::spawn(self.clone().ask(name.to_owned()));
                let found = task.map(|it| it.unwrap_or_else(|error| Err(error.to_string())));
                found.boxed().shared()
            });
            (lookup.clone(), entry.last_answer.clone())
        };
        let Some(last_answer) = last_answer else {
            return lookup.await;
        };
        let fresh = timeout(PATIENCE_IF_KNOWN, lookup).await;
        Ok(fresh.ok().and_then(Result::ok).unwrap_or(last_answer))
    }

    async fn ask(self, name: String) -> Found {
        let found = match tokio::net::lookup_host((name.as_str(), 0)).await {
            Ok(sockets) => Ok(Vec::from_iter(sockets.map(|socket| socket.ip()))),
            Err(error) => Err(error.to_string()),
        };
        if let Some(entry) = self.0.lock().peek_mut(&name) {
            (entry.running, entry.has_ended_before) = (None, true);
            entry.last_answer = found.clone().ok().or(entry.last_answer.take());
        }
        found
    }
}
