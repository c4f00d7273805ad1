//! After the faults: lets the network recover, then reads everything back. A wait that times out is
//! no error here, since the checker reports whatever is then missing.

use std::fs;

use phera_wire::Result;

use super::cast::{self, HOSTS, Item, ItemKind, LEAVER, MISSING, OWNERS, READERS, SUPERNODES};
use super::check::{SPREAD_MS, divergences};
use super::history::{Event, Holding};
use super::recorder::{Recorder, list};
use crate::launch::in_parallel;

const PATIENCE_MS: u64 = 120_000;
const OBSERVER: &str = "testnet";

pub(super) fn inspect(run: &Recorder<'_>, items: &[Item]) -> Result<()> {
    for name in cast::members() {
        if !run.net.member(name)?.home.is_running() {
            run.note_crash(name, "ended unasked");
            run.net.start(name)?;
        }
    }
    if !until(run, run.now(), || is_connected(run))? {
        return Ok(());
    }
    run.note(run.now(), OBSERVER, Event::Connected);
    let connected = run.now();

    // Damage that no reader has met is otherwise found only by the weekly scrub.
    in_parallel(&HOSTS, |host| run.ask(host, &["scrub"]).map(drop))?;
    let mut holdings = Vec::new();
    until(run, connected, || {
        holdings = census(run)?;
        Ok(divergences(&run.history(), &holdings).is_empty())
    })?;
    run.note(connected, OBSERVER, Event::Census { holdings });

    read_back(run, items)?;
    run.rest((connected + SPREAD_MS + 1).saturating_sub(run.now()))?;
    in_parallel(&READERS, |reader| {
        let tried = items.iter().filter(|item| item.kind != ItemKind::Long);
        for item in tried.map(Item::name).chain([MISSING.into()]) {
            run.get(reader, &item, &[])?;
        }
        run.search(reader).map(drop)
    })?;
    note_panics(run)?;
    run.note(run.now(), OBSERVER, Event::End);
    Ok(())
}

/// Polls until `holds`, and says whether it did in time.
fn until(run: &Recorder<'_>, since: u64, mut holds: impl FnMut() -> Result<bool>) -> Result<bool> {
    while !holds()? {
        if run.now() > since + PATIENCE_MS {
            return Ok(false);
        }
        run.rest(400)?;
    }
    Ok(true)
}

fn is_connected(run: &Recorder<'_>) -> Result<bool> {
    for name in cast::members().filter(|name| *name != LEAVER) {
        let status = run.ask(name, &["status"])?;
        let is_in_touch = match SUPERNODES.contains(&name) {
            true => (list(&status.json["supernodes"]).iter()).all(|it| it["status"] != "down"),
            false => status.json["supernode"].is_string(),
        };
        if status.code != 0 || !is_in_touch {
            return Ok(false);
        }
    }
    Ok(true)
}

fn census(run: &Recorder<'_>) -> Result<Vec<Holding>> {
    let mut holdings = Vec::new();
    for node in OWNERS.into_iter().chain(HOSTS) {
        let listed = run.ask(node, &["ls"])?.json;
        holdings.extend(list(&listed["items"]).iter().map(|held| Holding {
            node: node.into(),
            item: held["item"].as_str().unwrap_or_default().into(),
            own: held["own"] == true,
            damaged: held["damaged"] == true,
            versions: serde_json::from_value(held["versions"].clone()).unwrap_or_default(),
        }));
    }
    Ok(holdings)
}

/// Gets every version that was acknowledged.
fn read_back(run: &Recorder<'_>, items: &[Item]) -> Result<()> {
    let (history, since) = (run.history(), run.now());
    in_parallel(items, |item| {
        let (name, reader) = (item.name(), item.auditor());
        for entry in &history {
            if let Event::Write {
                item,
                version: Some(version),
                ..
            } = &entry.event
                && *item == name
            {
                let options = ["--version", &version.to_string()];
                until(run, since, || Ok(run.get(reader, item, &options)? == 0))?;
            }
        }
        Ok(())
    })
}

fn note_panics(run: &Recorder<'_>) -> Result<()> {
    for name in cast::members() {
        let log = fs::read(run.net.member(name)?.home.path("daemon.log")).unwrap_or_default();
        let log = String::from_utf8_lossy(&log);
        if let Some(line) = log.lines().find(|line| line.contains("panicked")) {
            run.note_crash(name, line);
        }
    }
    Ok(())
}
