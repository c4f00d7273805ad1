//! Which markers lie on which disks.

use std::collections::{BTreeMap, BTreeSet};

use super::{Breach, require};
use crate::chaos::model::cast::{Marker, Who};
use crate::chaos::model::reference::{Model, Tri};

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Sighting {
    /// Inside the state folder.
    pub(crate) path: String,
    pub(crate) marker: Marker,
}

/// What was found at each member that is running and in good standing.
pub(crate) type Disks = BTreeMap<Who, Vec<Sighting>>;

/// The versions that a node has whole. Those of a revoked owner may have been set aside.
pub(crate) fn holdings(model: &Model, sightings: &[Sighting]) -> BTreeSet<Marker> {
    let is_held = |sighting: &&Sighting| {
        let is_orphan = model
            .version(sighting.marker)
            .is_some_and(|(item, _)| model.members[&item.owner].revoked);
        sighting
            .path
            .starts_with(if is_orphan { "store/" } else { "store/blobs/" })
    };
    sightings
        .iter()
        .filter(is_held)
        .map(|sighting| sighting.marker)
        .collect()
}

pub(crate) fn on_disks(model: &Model, disks: &Disks) -> Vec<Breach> {
    let mut found = Vec::new();
    // Deleting may need room too, so a full disk is looked at once it has been freed.
    for (&who, sightings) in disks
        .iter()
        .filter(|(who, _)| model.full_disk != Some(**who))
    {
        for Sighting { path, marker } in sightings {
            let objection = match path.starts_with("partial/") {
                _ if !who.is_node() => Some("a supernode holds no data"),
                true => (!model.may_keep_partial(who, *marker))
                    .then_some("it has no get that it may resume"),
                false => model.forbids_storing(who, *marker),
            };
            require!(
                found,
                objection.is_none(),
                Disk,
                "{who} has {marker} in {path}, though {}",
                objection.unwrap_or_default()
            );
        }
    }
    let held: BTreeMap<_, _> = disks
        .iter()
        .map(|(who, sightings)| (*who, holdings(model, sightings)))
        .collect();
    for &item in model.items.keys() {
        for version in model.kept(item).filter(|version| version.kept == Tri::Yes) {
            let (marker, number) = (version.marker, version.number);
            let is_stored = disks
                .values()
                .flatten()
                .any(|seen| seen.marker == marker && seen.path.starts_with("store/"));
            let may_be_elsewhere = version
                .holders
                .iter()
                .any(|holder| !disks.contains_key(holder));
            require!(
                found,
                is_stored || may_be_elsewhere,
                Durability,
                "{marker}, acknowledged as version {number} of {item}, is on no disk"
            );
            let is_due = is_stored && model.owner_must_hold(item, version);
            require!(
                found,
                !is_due || held[&item.owner].contains(&marker),
                Durability,
                "the owner lacks {marker}, acknowledged as version {number} of {item}"
            );
        }
        if let Some(newest) = model.kept(item).next_back() {
            let hosts = held
                .iter()
                .filter(|(who, markers)| **who != item.owner && markers.contains(&newest.marker));
            let (hosts, due) = (hosts.count(), model.replicas_due(item));
            require!(
                found,
                hosts >= due,
                Replicas,
                "{item} has {hosts} replicas of its newest version, and should have {due}"
            );
        }
    }
    found
}
