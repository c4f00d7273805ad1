//! An item's attributes and dataset: what a new version keeps of them, and where versions differ.

use phera_wire::{Attrs, Error, Item, ItemRecord, Manifest, Result};

/// The attributes and dataset of the next version, for those that its command does not give.
/// `retracted` are the newest versions that have been removed since the last was published.
pub(super) fn carried_over(
    item: &Item,
    retracted: &[Manifest],
    attrs: Option<&Attrs>,
) -> Result<(Attrs, Option<String>)> {
    let latest = item.latest().map(|it| &it.manifest);
    let earlier: Vec<_> = latest.into_iter().chain(retracted).collect();
    let dataset = retracted
        .iter()
        .chain(latest)
        .find_map(|it| it.dataset.clone());
    let (Some(first), None) = (earlier.first(), attrs) else {
        return Ok((attrs.cloned().unwrap_or_default(), dataset));
    };
    let record = item.record();
    match earlier.iter().find(|it| attrs_differ(&record, first, it)) {
        None => Ok((first.attrs.clone(), dataset)),
        Some(other) => Err(Error::bad_input(format_args!(
            "versions {} and {} of {} differ in attributes that its policy reads, and the later was \
             removed; give this one's with --attr",
            first.version.min(other.version),
            first.version.max(other.version),
            item.name()
        ))),
    }
}

/// Whether the next version's file names are searched, if its command does not say. Once that has been
/// turned off it stays off, even if the version that did so is removed.
pub(super) fn still_indexes_files(item: &Item, retracted: &[Manifest]) -> bool {
    let latest = item.latest().map(|it| &it.manifest);
    let earlier = latest.into_iter().chain(retracted);
    let marks = earlier.map(|it| it.attrs.indexes_files());
    marks.reduce(|one, other| one && other).unwrap_or(false)
}

/// The versions that differ from the newest in something that one of the item's policies reads.
pub(crate) fn classed_otherwise(item: &Item) -> Vec<u64> {
    let Some(newest) = item.latest().map(|it| &it.manifest) else {
        return Vec::new();
    };
    let (record, manifests) = (item.record(), item.versions().iter().map(|it| &it.manifest));
    let unlike = manifests.filter(|it| {
        attrs_differ(&record, it, newest)
            || it.dataset != newest.dataset && may_read(&record, "dataset")
    });
    unlike.map(|it| it.version).collect()
}

fn attrs_differ(record: &ItemRecord, one: &Manifest, other: &Manifest) -> bool {
    let (one, other) = (&one.attrs, &other.attrs);
    let mut names = one.given().chain(other.given()).map(|(name, _)| name);
    names.any(|name| one.0.get(name) != other.0.get(name) && may_read(record, name))
}

/// An item role may rest on any attribute. So may the node's policy, which a record with no versions
/// does not carry.
fn may_read(record: &ItemRecord, attribute: &str) -> bool {
    let policies = [&record.policy, &record.defaults].into_iter();
    let policies = policies.chain(record.schema.iter().map(|it| &it.policy));
    let mut texts = policies.flat_map(|it| it.references.iter().chain([&it.text]));
    record.versions.is_empty()
        || texts.any(|it| it.contains(attribute) || it.contains("item.roles"))
}
