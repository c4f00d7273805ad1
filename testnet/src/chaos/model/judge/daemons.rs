//! The processes themselves.

use super::{Breach, Reply, require, rows};
use crate::chaos::model::cast::Who;
use crate::chaos::model::reference::Model;

pub(crate) fn on_daemon(model: &Model, who: Who, is_running: bool, log: &str) -> Vec<Breach> {
    let mut found = Vec::new();
    let panic = log.lines().find(|line| line.contains("panicked"));
    require!(
        found,
        panic.is_none(),
        Liveness,
        "{who}: {}",
        panic.unwrap_or_default()
    );
    require!(
        found,
        is_running || !model.is_active(who),
        Liveness,
        "{who} has ended unasked"
    );
    found
}

/// What `doctor` says at two daemons that run with one key.
pub(crate) fn on_clone(reports: &[Reply]) -> Vec<Breach> {
    let mut found = Vec::new();
    let mut checks = reports
        .iter()
        .flat_map(|report| rows(&report.json["checks"]));
    let is_noticed =
        checks.any(|check| check["status"] != "ok" && check["found"].to_string().contains("key"));
    require!(
        found,
        is_noticed,
        Clone,
        "a second daemon runs with its key, and `doctor` at neither says so"
    );
    found
}
