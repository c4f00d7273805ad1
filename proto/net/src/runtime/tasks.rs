//! The owner of a daemon's background tasks. Each has a name, a death is noticed, and stopping
//! waits for them all.

use std::any::Any;
use std::collections::BTreeMap;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use parking_lot::Mutex;
use phera_wire::{Error, Result};
use serde::{Deserialize, Serialize};
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;
use tokio_util::task::{AbortOnDropHandle, TaskTracker};

use super::Retry;

/// After five deaths in a row the daemon stops, so that a service manager can start a fresh one.
const RESTARTS: Retry =
    Retry::doubling(Duration::from_millis(250), Duration::from_secs(2)).attempts(5);
/// A loop that lived this long had recovered, so its next death counts as a first one.
const RECOVERED_AFTER: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum TaskState {
    Running,
    /// It has died, and is about to be started again.
    Restarting,
    /// It has died for good, and the daemon is stopping.
    Failed,
    /// Finite work, such as one request. It is listed only once an instance has panicked.
    OnDemand,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TaskStatus {
    pub name: String,
    pub state: TaskState,
    pub deaths: u64,
    pub last_death: Option<String>,
}

/// A handle on one daemon's tasks.
#[derive(Clone, Default)]
pub struct Tasks(Arc<Registry>);

#[derive(Default)]
struct Registry {
    tracker: TaskTracker,
    stop: CancellationToken,
    statuses: Mutex<BTreeMap<&'static str, TaskStatus>>,
    restarts: Option<Retry>,
}

impl Tasks {
    /// Runs a loop for as long as the daemon does. If it panics or returns, `start` is called again.
    /// If it keeps dying, the daemon stops.
    pub fn keep_running<F>(&self, name: &'static str, mut start: impl FnMut() -> F + Send + 'static)
    where
        F: Future<Output = ()> + Send + 'static,
    {
        self.record(name, TaskState::Running, None);
        let tasks = self.clone();
        self.track(async move {
            let mut backoff = tasks.0.restarts.unwrap_or(RESTARTS).start();
            loop {
                let began = Instant::now();
                let cause = death_of(async { start().await }).await;
                if began.elapsed() >= RECOVERED_AFTER {
                    backoff.reset();
                }
                let Some(wait) = backoff.next_wait() else {
                    return tasks.fail(name, cause);
                };
                tasks.record(name, TaskState::Restarting, Some(cause));
                sleep(wait).await;
                tasks.record(name, TaskState::Running, None);
            }
        });
    }

    /// Runs a loop that cannot be started twice. If it panics or returns, the daemon stops.
    pub fn essential(&self, name: &'static str, work: impl Future<Output = ()> + Send + 'static) {
        self.record(name, TaskState::Running, None);
        let tasks = self.clone();
        self.track(async move { tasks.fail(name, death_of(work).await) });
    }

    /// Runs work that ends by itself, such as one request. A panic fails that work alone.
    pub fn spawn(&self, name: &'static str, work: impl Future<Output = ()> + Send + 'static) {
        let (tasks, work) = (self.clone(), AssertUnwindSafe(work.boxed()));
        self.track(async move {
            if let Err(panic) = work.catch_unwind().await {
                tasks.record(name, TaskState::OnDemand, Some(describe(&*panic)));
            }
        });
    }

    /// Runs finite work for a caller that awaits its outcome. Dropping the handle cancels it.
    pub(crate) fn spawn_awaited<T: Send + 'static>(
        &self,
        name: &'static str,
        work: impl Future<Output = Result<T>> + Send + 'static,
    ) -> AbortOnDropHandle<Result<T>> {
        let (tasks, work) = (self.clone(), AssertUnwindSafe(work.boxed()));
        AbortOnDropHandle::new(self.0.tracker.spawn(async move {
            match tasks.0.stop.run_until_cancelled(work.catch_unwind()).await {
                Some(Ok(outcome)) => outcome,
                Some(Err(panic)) => {
                    let cause = describe(&*panic);
                    tasks.record(name, TaskState::OnDemand, Some(cause.clone()));
                    Err(Error::failed(format_args!(
                        "the {name} failed, since {cause}; report this with the daemon's log"
                    )))
                }
                None => Err(Error::unavailable(
                    "the daemon stopped before it finished; start it, and run the command again",
                )),
            }
        }))
    }

    /// In the order of their names.
    pub fn statuses(&self) -> Vec<TaskStatus> {
        self.0.statuses.lock().values().cloned().collect()
    }

    /// Whether every loop is running.
    pub fn health(&self) -> Result<()> {
        self.check_none_is(&[TaskState::Restarting, TaskState::Failed])
    }

    /// Cancelled when the daemon is to stop, and by whoever wants it to.
    pub fn stop_signal(&self) -> &CancellationToken {
        &self.0.stop
    }

    /// Cancels every task at its next await, and waits for them to end. It is an error if a task's
    /// death stopped the daemon.
    pub async fn stop(&self, patience: Duration) -> Result<()> {
        let Registry { tracker, stop, .. } = &*self.0;
        stop.cancel();
        tracker.close();
        if timeout(patience, tracker.wait()).await.is_err() {
            // Blocking work, such as a sync to a stuck disk, cannot be cancelled.
            tracing::warn!("{} tasks had not ended after {patience:?}", tracker.len());
        }
        self.check_none_is(&[TaskState::Failed])
    }

    /// Restarts a loop after `wait`, and stops the daemon at its third death.
    #[cfg(test)]
    pub(crate) fn restarting_after(wait: Duration) -> Self {
        Self(Arc::new(Registry {
            restarts: Some(Retry::every(wait).attempts(3)),
            ..Registry::default()
        }))
    }

    fn track(&self, work: impl Future<Output = ()> + Send + 'static) {
        let stop = self.0.stop.clone();
        self.0.tracker.spawn(stop.run_until_cancelled_owned(work));
    }

    fn fail(&self, name: &'static str, cause: String) {
        self.record(name, TaskState::Failed, Some(cause));
        self.0.stop.cancel();
    }

    fn record(&self, name: &'static str, state: TaskState, death: Option<String>) {
        // As the daemon stops, a loop may end because another that feeds it has.
        if death.is_some() && self.0.stop.is_cancelled() {
            return;
        }
        let mut statuses = self.0.statuses.lock();
        let status = statuses.entry(name).or_insert_with(|| TaskStatus {
            name: name.into(),
            state,
            deaths: 0,
            last_death: None,
        });
        // Finite work may share a loop's name, and says nothing of that loop's state.
        if state != TaskState::OnDemand {
            status.state = state;
        }
        if let Some(cause) = death {
            tracing::error!("the task \"{name}\" died: {cause}");
            status.deaths += 1;
            status.last_death = Some(cause);
        }
    }

    fn check_none_is(&self, states: &[TaskState]) -> Result<()> {
        let statuses = self.0.statuses.lock();
        match statuses.values().find(|it| states.contains(&it.state)) {
            None => Ok(()),
            Some(TaskStatus {
                name, last_death, ..
            }) => Err(Error::failed(format_args!(
                "the task \"{name}\" died ({}); restart the daemon, and report this with its log",
                last_death.as_deref().unwrap_or_default()
            ))),
        }
    }
}

/// Runs work that should never end, and says how it did.
async fn death_of(work: impl Future<Output = ()>) -> String {
    match AssertUnwindSafe(work).catch_unwind().await {
        Ok(()) => "it ended".into(),
        Err(panic) => describe(&*panic),
    }
}

fn describe(panic: &(dyn Any + Send)) -> String {
    let literal = panic.downcast_ref::<&str>().copied();
    let words = literal.or(panic.downcast_ref::<String>().map(String::as_str));
    format!("it panicked: {}", words.unwrap_or("no reason was given"))
}

#[cfg(test)]
mod tests {
    use std::future::pending;

    use tokio::sync::{mpsc, oneshot};

    use super::*;

    const PATIENCE: Duration = Duration::from_secs(3600);

    async fn until(holds: impl Fn() -> bool) {
        while !holds() {
            tokio::task::yield_now().await;
        }
    }

    #[tokio::test]
    async fn a_loop_that_panics_is_started_again_and_its_death_is_kept() {
        let (tasks, (began, mut beginnings)) = (
            Tasks::restarting_after(Duration::ZERO),
            mpsc::unbounded_channel(),
        );
        let mut lives = 0;
        tasks.keep_running("scrub", move || {
            lives += 1;
            began.send(lives).unwrap();
            async move {
                assert!(lives > 1, "bad sector");
                pending().await
            }
        });
        while beginnings.recv().await != Some(2) {}
        let status = &tasks.statuses()[0];
        assert_eq!((status.state, status.deaths), (TaskState::Running, 1));
        assert_eq!(
            status.last_death.as_deref(),
            Some("it panicked: bad sector")
        );
        assert_eq!(tasks.health(), Ok(()));
        assert_eq!(tasks.stop(PATIENCE).await, Ok(()));
    }

    #[tokio::test]
    async fn a_daemon_is_unhealthy_while_a_loop_is_down() {
        let tasks = Tasks::restarting_after(PATIENCE);
        tasks.keep_running("scrub", async || ());
        until(|| tasks.statuses()[0].deaths == 1).await;
        assert!(tasks.health().unwrap_err().message.contains("\"scrub\""));
        assert!(!tasks.stop_signal().is_cancelled());
    }

    #[tokio::test]
    async fn a_loop_that_keeps_dying_or_cannot_be_restarted_stops_the_daemon() {
        let [flapping, essential] = [Duration::ZERO; 2].map(Tasks::restarting_after);
        flapping.keep_running("scrub", async || panic!("bad sector"));
        essential.essential("overlay", async {});
        for (tasks, deaths, cause) in [(flapping, 3, "bad sector"), (essential, 1, "it ended")] {
            tasks.stop_signal().cancelled().await;
            assert_eq!(tasks.statuses()[0].deaths, deaths);
            assert!(
                tasks
                    .stop(PATIENCE)
                    .await
                    .unwrap_err()
                    .message
                    .contains(cause)
            );
        }
    }

    #[tokio::test]
    async fn a_panic_in_one_request_is_counted_and_stops_nothing() {
        let tasks = Tasks::default();
        tasks.spawn("request", async {});
        tasks.spawn("request", async { panic!("at {}", 7) });
        until(|| !tasks.statuses().is_empty()).await;
        assert_eq!(tasks.statuses()[0].deaths, 1);
        assert_eq!(tasks.health(), Ok(()));
        assert!(!tasks.stop_signal().is_cancelled());
    }

    #[tokio::test]
    async fn a_command_that_panics_is_an_error_for_its_caller_and_is_counted() {
        let tasks = Tasks::default();
        let outcome = tasks.spawn_awaited::<()>("command", async { panic!("bad sector") });
        assert!(
            outcome
                .await
                .unwrap()
                .unwrap_err()
                .message
                .contains("bad sector")
        );
        assert_eq!(tasks.statuses()[0].deaths, 1);
    }

    #[tokio::test(flavor = "multi_thread")]
    async fn stopping_waits_for_a_write_in_hand_and_cancels_the_rest() {
        let tasks = Tasks::default();
        let (began, has_begun) = oneshot::channel();
        let (finish, may_finish) = std::sync::mpsc::channel();
        tasks.essential("writer", async move {
            tokio::task::block_in_place(move || {
                began.send(()).unwrap();
                may_finish.recv().unwrap()
            });
            pending().await
        });
        has_begun.await.unwrap();
        let mut stopping = std::pin::pin!(tasks.stop(PATIENCE));
        assert!(futures::poll!(&mut stopping).is_pending());
        finish.send(()).unwrap();
        assert_eq!(stopping.await, Ok(()));
    }
}
