//! A command at work, and its progress.

use std::time::Duration;

use phera_wire::{Error, Result};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tokio::sync::watch;
use tokio::time::Interval;
use tokio_util::task::AbortOnDropHandle;

use crate::runtime::Tasks;

const PROGRESS_INTERVAL: Duration = Duration::from_millis(100);

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Progress {
    pub label: String,
    pub done: u64,
    pub total: u64,
}

/// Where a long task says how far it is. Only the latest figure is kept, so reporting never waits.
#[derive(Clone, Debug, Default)]
pub struct Meter(watch::Sender<Progress>);

impl Meter {
    pub fn start(&self, label: &str, done: u64, total: u64) {
        self.0.send_replace(Progress {
            label: label.to_owned(),
            done,
            total,
        });
    }

    pub fn advance(&self, bytes: u64) {
        self.0.send_modify(|progress| progress.done += bytes);
    }

    pub fn done(&self) -> u64 {
        self.0.borrow().done
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Update {
    Working,
    Progress(Progress),
    Finished(Result<Value>),
}

/// A command at work in a task of its own, which ends if this is dropped.
pub(crate) struct Job {
    work: AbortOnDropHandle<Result<Value>>,
    progress: watch::Receiver<Progress>,
    ticks: Interval,
}

impl Job {
    pub(crate) fn start(
        tasks: &Tasks,
        meter: &Meter,
        work: impl Future<Output = Result<Value>> + Send + 'static,
    ) -> Self {
        Self {
            progress: meter.0.subscribe(),
            work: tasks.spawn_awaited("command", work),
            ticks: tokio::time::interval(PROGRESS_INTERVAL),
        }
    }

    /// Not to be called again once it has finished.
    pub(crate) async fn next(&mut self) -> Update {
        tokio::select! {
            outcome = &mut self.work => Update::Finished(outcome.map_err(Error::failed).flatten()),
            _ = self.ticks.tick() => match self.progress.has_changed() {
                Ok(true) => Update::Progress(self.progress.borrow_and_update().clone()),
                _ => Update::Working,
            },
        }
    }

    pub(crate) async fn outcome(self) -> Result<Value> {
        self.work.await.map_err(Error::failed).flatten()
    }
}
