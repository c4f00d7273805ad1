//! Keeps a panic, deep recursion or an endless match in a peer's schema away from the caller.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use phera_wire::{Bundle, Digest, Error, Result};

/// Many times what the largest document needs.
const MAX_TIME: Duration = Duration::from_secs(60);

/// All recursion is bounded, far below this. Only the pages that are touched cost memory.
const STACK_BYTES: usize = 64 << 20;

/// Each of them keeps a core busy. With this many, no schema is taken on until one ends.
const MAX_OVERDUE: usize = 4;

static WORKERS: Workers = Workers::new();

/// What work on a document or a schema is given.
pub(super) struct Job {
    pub(super) schema: Option<(Digest, Bundle)>,
    deadline: Instant,
}

impl Job {
    /// Lets long work end soon after its caller has given up.
    pub(super) fn check_time(&self) -> Result<()> {
        match Instant::now() < self.deadline {
            true => Ok(()),
            false => Err(too_slow()),
        }
    }
}

/// Does the work on a thread of its own, and waits for it.
pub(super) fn run<T: Send + 'static>(
    schema: Option<&Bundle>,
    work: impl FnOnce(&Job) -> Result<T> + Send + 'static,
) -> Result<T> {
    WORKERS.run(schema, MAX_TIME, work)
}

struct Workers {
    /// The validator's pattern matcher backtracks, and cannot be interrupted. These threads ran out
    /// of time, each with the schema that it was given.
    overdue: Mutex<Vec<(Digest, JoinHandle<()>)>>,
}

impl Workers {
    const fn new() -> Self {
        Self {
            overdue: Mutex::new(Vec::new()),
        }
    }

    fn run<T: Send + 'static>(
        &self,
        schema: Option<&Bundle>,
        patience: Duration,
        work: impl FnOnce(&Job) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let digest = schema.map(|bundle| Digest::of("schema bundle", bundle));
        digest.iter().try_for_each(|digest| self.admit(digest))?;
        let job = Job {
            schema: digest.zip(schema.cloned()),
            deadline: Instant::now() + patience,
        };
        let (sender, receiver) = mpsc::channel();
        let builder = thread::Builder::new().name("view".into());
        let thread = builder
            .stack_size(STACK_BYTES)
            .spawn(move || drop(sender.send(work(&job))))
            .map_err(|error| Error::unavailable(format_args!("cannot start a thread: {error}")))?;
        match receiver.recv_timeout(patience) {
            Ok(result) => result,
            Err(RecvTimeoutError::Disconnected) => Err(Error::failed(
                "the XML library failed on this schema or document; please report it",
            )),
            Err(RecvTimeoutError::Timeout) => {
                let overdue = digest.map(|digest| (digest, thread));
                self.overdue.lock().extend(overdue);
                Err(too_slow())
            }
        }
    }

    fn admit(&self, schema: &Digest) -> Result<()> {
        let mut overdue = self.overdue.lock();
        overdue.retain(|(_, thread)| !thread.is_finished());
        if overdue.iter().any(|(slow, _)| slow == schema) {
            return Err(too_slow());
        }
        if overdue.len() >= MAX_OVERDUE {
            return Err(Error::unavailable(
                "several schemas are taking too long to check; remove them and restart the node",
            ));
        }
        Ok(())
    }
}

fn too_slow() -> Error {
    Error::bad_input(format_args!(
        "checking took more than {} s; split the document, or simplify the schema's patterns",
        MAX_TIME.as_secs()
    ))
}

#[cfg(test)]
mod tests {
    use phera_wire::ErrorKind;

    use super::*;

    #[test]
    fn a_panic_becomes_an_error() {
        let outcome: Result<()> = run(None, |_| panic!("on purpose"));
        assert_eq!(outcome.unwrap_err().kind, ErrorKind::Failed);
    }

    #[test]
    fn a_schema_whose_work_is_overdue_gets_no_more_threads() {
        let workers = Workers::new();
        let bundle = |n: usize| Bundle {
            root: n.to_string(),
            ..Bundle::default()
        };
        let quick = |n| workers.run(Some(&bundle(n)), MAX_TIME, |_| Ok(()));
        let mut releases = Vec::new();
        for n in 0..MAX_OVERDUE {
            assert_eq!(quick(n), Ok(()));
            let (release, released) = mpsc::channel::<()>();
            releases.push(release);
            let stuck = move |_: &Job| Ok(released.recv());
            assert!(
                workers
                    .run(Some(&bundle(n)), Duration::ZERO, stuck)
                    .is_err()
            );
            assert_eq!(quick(n), Err(too_slow()));
        }
        assert_eq!(quick(MAX_OVERDUE).unwrap_err().kind, ErrorKind::Unavailable);
    }
}
