//! Lays gathered files out as a bundle, which every release can load without a disk or a catalog.

use std::collections::{BTreeMap, BTreeSet};

use phera_wire::{Bundle, Result};

use super::edit::Edits;
use super::files::{SchemaFile, check_size, resolve};
use crate::views::xml::tree::NodeId;

pub(super) struct FoundFile {
    pub(super) bytes: Vec<u8>,
    pub(super) file: SchemaFile,
    /// The absolute path that each of its directives leads to.
    pub(super) links: BTreeMap<NodeId, String>,
}

/// A file is changed only if one of its locations would lead elsewhere in the bundle, or if the
/// bundle is too large with its annotations.
pub(super) fn pack(root: &str, sources: &BTreeMap<String, FoundFile>) -> Result<Bundle> {
    let names = names(root, sources);
    let bundle = |keeps_annotations| {
        let file = |(path, source): (&String, &FoundFile)| {
            let content = content(source, &names[&**path], &names, keeps_annotations);
            (names[&**path].clone(), content.into())
        };
        let bundle = Bundle {
            root: names[root].clone(),
            files: sources.iter().map(file).collect(),
        };
        check_size(&bundle).map(|()| bundle)
    };
    bundle(true).or_else(|_| bundle(false))
}

fn content(
    source: &FoundFile,
    name: &str,
    names: &BTreeMap<&str, String>,
    keeps_annotations: bool,
) -> Vec<u8> {
    let (file, mut edits) = (&source.file, Edits::of(&source.file));
    for (&directive, target) in &source.links {
        let target = &names[&**target];
        if leads_to(file, directive, name).is_none_or(|(path, _)| path != *target) {
            let location = "../".repeat(name.matches('/').count()) + &target.replace('%', "%25");
            edits.set(directive, "schemaLocation", &format!("./{location}"));
        }
    }
    if !keeps_annotations {
        let all = 0..file.tree.nodes.len() as NodeId;
        all.filter(|&id| file.keyword(id) == Some("annotation"))
            .for_each(|id| edits.remove(id));
    }
    match edits.is_empty() {
        true => source.bytes.clone(),
        false => edits.apply().into_bytes(),
    }
}

fn leads_to(file: &SchemaFile, directive: NodeId, from: &str) -> Option<(String, usize)> {
    resolve(from, file.tree.attribute(directive, "schemaLocation")?)
}

/// Each file's path in the bundle. Those that the root reaches by relative paths keep their places,
/// from the highest folder that any location reaches. The others go in numbered folders, since
/// where this machine keeps them is nobody else's business.
fn names<'a>(root: &'a str, sources: &'a BTreeMap<String, FoundFile>) -> BTreeMap<&'a str, String> {
    let mut top = root.matches('/').count();
    let (mut near, mut pending) = (BTreeSet::from([root]), vec![root]);
    while let Some(path) = pending.pop() {
        let FoundFile { file, links, .. } = &sources[path];
        for (&directive, target) in links {
            if let Some((_, shallowest)) =
                leads_to(file, directive, path).filter(|it| it.0 == *target)
            {
                top = top.min(shallowest);
                pending.extend(near.insert(target).then_some(&**target));
            }
        }
    }
    let relative = |path: &str| path.split('/').skip(top).collect::<Vec<_>>().join("/");
    let mut names: BTreeMap<_, _> = near.into_iter().map(|it| (it, relative(it))).collect();
    let mut imported = "imported".to_owned();
    while names.values().any(|name| name.starts_with(&imported)) {
        imported.push('_');
    }
    let mut folders = BTreeMap::new();
    for path in sources.keys() {
        names.entry(path).or_insert_with(|| {
            let (folder, name) = path.rsplit_once('/').unwrap_or(("", path));
            let next = folders.len() + 1;
            format!(
                "{imported}/{}/{name}",
                folders.entry(folder).or_insert(next)
            )
        });
    }
    names
}
