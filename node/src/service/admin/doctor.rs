//! `doctor`, which asks the daemon if that is running, and else reads the folder.

use phera_net::Home;
use phera_net::operating::doctor::{self, Diagnosis, PathChecker};
use phera_wire::Result;

use crate::service::checks::{Disks, certificates, supernodes};
use crate::service::control::Command;
use crate::state::State;
use crate::uplink::AddressHints;

pub(crate) fn doctor(home: &Home) -> Result<Diagnosis> {
    doctor::diagnose(home, Command::Doctor, async |db, settings| {
        let (state, now) = (State::load(db)?, settings.clock().now());
        let checker = PathChecker::new(
            home.network_settings().unwrap_or_default(),
            settings.clock(),
        );
        let paths = checker
            .check(supernodes(&state, AddressHints::stored(db)?))
            .await;
        let mut checks = vec![doctor::clock(paths.leads, now)];
        checks.extend(paths.checks);
        checks.extend(doctor::releases([], 0));
        checks.extend(certificates(&state, now));
        checks.extend(Disks::of(home, settings).check(&state));
        Ok(checks)
    })
}
