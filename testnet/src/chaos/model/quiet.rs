//! Waiting for a network to come to rest after a step, and looking at it then.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use phera_wire::Result;
use serde_json::json;

use super::cast::{Marker, Who};
use super::driver::Driver;
use super::judge::{self, Breach, Check, Disks, row_of, rows};
use super::reference::{Model, Tri};

/// Decides for how long a breach may be a state on the way to rest, and which breaches count.
pub(super) struct Patience {
    pub(super) limit: Duration,
    pub(super) muted: BTreeSet<Check>,
}

impl Patience {
    /// Looks until nothing is wrong, or the time is up. Returns what is wrong then.
    pub(super) fn until(
        &self,
        mut look: impl FnMut() -> Result<Vec<Breach>>,
    ) -> Result<Vec<Breach>> {
        let (began, mut pause) = (Instant::now(), Duration::from_millis(10));
        loop {
            let is_last = began.elapsed() > self.limit;
            let mut found = look()?;
            found.retain(|breach| !self.muted.contains(&breach.check));
            if found.is_empty() || is_last {
                return Ok(found);
            }
            std::thread::sleep(pause);
            pause = (pause * 2).min(Duration::from_millis(200));
        }
    }
}

/// The running supernodes see each other as they are, and every running node is attached to one.
pub(super) fn reconnection(driver: &Driver<'_>, model: &Model) -> Result<Vec<Breach>> {
    let supernodes = || model.members.keys().copied().filter(|who| !who.is_node());
    let (mut found, mut online) = (Vec::new(), BTreeSet::new());
    for supernode in supernodes().filter(|who| model.is_up(*who)) {
        let [status, members] = ["status", "members"].map(|words| driver.command(supernode, words));
        let (status, members) = (status?.json, members?.json);
        for other in supernodes() {
            if (row_of(&status["supernodes"], "member", other)["status"] == "up")
                != model.is_up(other)
            {
                found.push(Breach::new(
                    Check::Liveness,
                    format_args!("{supernode} is wrong about whether {other} is up"),
                ));
            }
        }
        let attached = rows(&members["members"])
            .iter()
            .filter(|row| row["status"] == "online");
        online.extend(attached.map(|row| row["member"].as_str().unwrap_or_default().to_owned()));
    }
    for node in model
        .active_nodes()
        .filter(|node| !online.contains(&node.to_string()))
    {
        let status = driver.command(node, "status")?.json;
        // `members` shows a suspended node as that, attached or not.
        if model.members[&node].suspended != Tri::No && status["supernode"].is_string() {
            continue;
        }
        let warnings = &status["warnings"];
        found.push(Breach::new(
            Check::Availability,
            format_args!("no supernode takes {node}: {warnings}"),
        ));
    }
    Ok(found)
}

/// No replica is on its way to a host.
pub(super) fn copying(driver: &Driver<'_>, model: &Model) -> Result<Vec<Breach>> {
    let mut found = Vec::new();
    let can_copy = model.supernodes_are_up() && model.full_disk.is_none();
    for (&item, _) in model
        .items
        .iter()
        .filter(|(_, item)| can_copy && item.replicas.most > 0)
    {
        if model.is_at_hand(item) && model.is_offered(item) {
            let status = driver.command(item.owner, &format!("status {item}"))?.json;
            if !rows(&status["copying"]).is_empty() {
                found.push(Breach::new(
                    Check::Replicas,
                    format_args!("a copy never ends: {status}"),
                ));
            }
        }
    }
    Ok(found)
}

pub(super) fn scan(driver: &Driver<'_>, model: &Model) -> Disks {
    let active = model.members.keys().filter(|who| model.is_active(**who));
    active.map(|who| (*who, driver.scan(*who))).collect()
}

/// A node has recorded each version that has newly appeared in its store, so it can be stopped.
pub(super) fn recording(driver: &Driver<'_>, model: &Model, disks: &Disks) -> Result<Vec<Breach>> {
    let mut found = Vec::new();
    for (&node, sightings) in disks {
        let is_new = |marker: Marker| {
            let (item, version) = model.version(marker)?;
            let is_served = version.kept == Tri::Yes && !model.members[&item.owner].revoked;
            (is_served && !version.holders.contains(&node)).then_some((item, version.number))
        };
        let new = Vec::from_iter(
            judge::holdings(model, sightings)
                .into_iter()
                .filter_map(is_new),
        );
        if !new.is_empty() {
            let listed = driver.command(node, "ls")?.json;
            for (item, number) in new {
                if !rows(&row_of(&listed["items"], "item", item)["versions"])
                    .contains(&json!(number))
                {
                    found.push(Breach::new(
                        Check::Disk,
                        format_args!(
                            "{node} stores version {number} of {item}, but does not list it"
                        ),
                    ));
                }
            }
        }
    }
    Ok(found)
}

/// A host may keep the bytes that it set aside for a former key, but lists no version that is gone.
pub(super) fn forgetting(driver: &Driver<'_>, model: &Model, disks: &Disks) -> Result<Vec<Breach>> {
    let mut found = Vec::new();
    for (&node, sightings) in disks
        .iter()
        .filter(|(who, _)| model.full_disk != Some(**who))
    {
        let held = judge::holdings(model, sightings).into_iter();
        let gone = held
            .filter_map(|marker| model.version(marker))
            .filter(|(item, version)| {
                version.kept == Tri::No && !model.members[&item.owner].revoked
            });
        for (item, version) in gone {
            let (listed, number) = (driver.command(node, "ls")?.json, version.number);
            if rows(&row_of(&listed["items"], "item", item)["versions"]).contains(&json!(number)) {
                let complaint = format!("{node} lists version {number} of {item}, which is gone");
                found.push(Breach::new(Check::Disk, complaint));
            }
        }
    }
    Ok(found)
}

pub(super) fn deaths(driver: &Driver<'_>, model: &Model) -> Vec<Breach> {
    let fate = |who: &Who| {
        let home = driver.member(*who).home;
        let log = std::fs::read_to_string(home.path("daemon.log")).unwrap_or_default();
        judge::on_daemon(model, *who, home.is_running(), &log)
    };
    model.members.keys().flat_map(fate).collect()
}
