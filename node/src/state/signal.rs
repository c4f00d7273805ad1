//! How a part wakes a task that belongs to a later part, which it may not call.

use tokio::sync::Notify;

/// A wake-up for one task. One that is raised while the task is busy is kept until it next waits.
#[derive(Default)]
pub(crate) struct Signal(Notify);

impl Signal {
    pub(crate) fn raise(&self) {
        self.0.notify_one();
    }

    pub(crate) async fn raised(&self) {
        self.0.notified().await;
    }
}

#[derive(Default)]
pub(crate) struct Signals {
    /// There may be a change to announce to the supernode.
    pub(crate) edited: Signal,

    /// A version may be missing here, because it is damaged or because another member put it.
    pub(crate) version_missing: Signal,
    /// A record may name a schema whose files are not yet here.
    pub(crate) schema_named: Signal,
    /// A version has been pinned, or there is news of its item.
    pub(crate) custody_changed: Signal,
    /// A version may lack a seal, or one that names all its datasets.
    pub(crate) seal_missing: Signal,
    pub(crate) policy_awaited: Signal,
}
