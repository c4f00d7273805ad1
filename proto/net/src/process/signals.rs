//! The signals that stop a daemon.

use std::io::{self, IsTerminal};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use phera_wire::{Error, Result};
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

/// Cancels `stop` on SIGINT or SIGTERM, and on SIGHUP unless the process was started to ignore it.
pub fn stop_on_signals(stop: &CancellationToken) -> Result<()> {
    watch(stop, Arc::default())
}

/// The same. `has_hung_up` is set if it was SIGHUP, which nobody meant as a request to stop.
pub(super) fn watch(stop: &CancellationToken, has_hung_up: Arc<AtomicBool>) -> Result<()> {
    let hang_up = (!ignores_hang_up()).then(SignalKind::hangup);
    for kind in [SignalKind::interrupt(), SignalKind::terminate()]
        .into_iter()
        .chain(hang_up)
    {
        let mut signals = signal(kind).map_err(Error::failed)?;
        let (stop, has_hung_up) = (stop.clone(), has_hung_up.clone());
        tokio::spawn(async move {
            signals.recv().await;
            let is_unasked = kind == SignalKind::hangup() && !stop.is_cancelled();
            has_hung_up.fetch_or(is_unasked, Ordering::Relaxed);
            stop.cancel();
        });
    }
    Ok(())
}

/// As under `nohup`, whose work a handler would undo.
fn ignores_hang_up() -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    match mask.and_then(|it| u64::from_str_radix(it.trim(), 16).ok()) {
        Some(mask) => mask & 1 << (SignalKind::hangup().as_raw_value() - 1) != 0,
        // Where that cannot be read, go by the other thing that `nohup` does.
        None => !io::stdout().is_terminal() && !io::stderr().is_terminal(),
    }
}
