//! `doctor`: the running daemon's own diagnosis, or else what its folder shows.

use phera_net::Home;
use phera_net::operating::doctor::{self, Diagnosis, PathChecker};
use phera_wire::Result;

use crate::daemon::Command;
use crate::peers::checks;
use crate::state;

pub(super) fn diagnose(home: &Home) -> Result<Diagnosis> {
    doctor::diagnose(home, Command::Doctor, async |db, settings| {
        let now = settings.clock().now();
        let state = state::load(db, home.identity()?.key(), settings.into(), now)?;
        let checker = PathChecker::new(
            home.network_settings().unwrap_or_default(),
            settings.clock(),
        );
        let paths = checker.check(checks::to_dial(&state, false)).await;
        let mut found = vec![doctor::clock(paths.leads, now)];
        found.extend(paths.checks);
        found.extend(checks::certificates(&state, now));
        found.extend(doctor::releases([], 0));
        found.push(doctor::disk(home.dir()));
        Ok(found)
    })
}
