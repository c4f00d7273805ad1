//! Telling systemd how the daemon is. Anywhere else, these do nothing.

use sd_notify::NotifyState;

use crate::runtime::Tasks;

fn tell(state: NotifyState<'_>) {
    if let Err(error) = sd_notify::notify(&[state]) {
        tracing::warn!("cannot report to systemd: {error}");
    }
}

/// The watchdog is fed from the threads that do the daemon's work, so it goes hungry if they hang.
pub(super) fn report_ready(tasks: &Tasks) {
    tell(NotifyState::Ready);
    if let Some(limit) = sd_notify::watchdog_enabled().filter(|it| !it.is_zero()) {
        tasks.spawn("feed the watchdog", async move {
            loop {
                tell(NotifyState::Watchdog);
                tokio::time::sleep(limit / 4).await;
            }
        });
    }
}

pub(super) fn report_stopping() {
    tell(NotifyState::Stopping);
}
