//! The rules. Each returns a line for every place that breaks it.

use std::collections::{BTreeMap, BTreeSet};

use crate::resolve::{Target, resolve};
use crate::source::{Crate, Mention, Segments};

/// Names by rank. Each may use only those of earlier ranks.
pub(crate) type Layers = &'static [&'static [&'static str]];

pub(crate) fn layout(source: &Crate, layers: Layers) -> Vec<String> {
    let uses = sibling_uses(source);
    [
        unlisted_modules(source, layers),
        uses_against_the_order(&uses, layers),
        cycles(&uses),
        daemon_impls_outside_daemon(source),
        shared_type_names(source),
    ]
    .concat()
}

pub(crate) fn daemon_layout(source: &Crate, layers: Layers) -> Vec<String> {
    [layout(source, layers), unowned_tasks(source)].concat()
}

fn rank(layers: Layers, name: &str) -> Option<usize> {
    layers.iter().position(|layer| layer.contains(&name))
}

/// A path by which one module, or something inside it, uses a sibling.
struct SiblingUse<'a> {
    parent: &'a [String],
    user: &'a str,
    used: String,
    mention: &'a Mention,
}

fn sibling_uses(source: &Crate) -> Vec<SiblingUse<'_>> {
    let is_facade = |name: &Segments| source.modules[name].is_facade;
    let mut uses = Vec::new();
    for (name, module) in source.modules.iter().filter(|(name, _)| !is_facade(name)) {
        for mention in &module.mentions {
            let through = resolve(source, name, mention).through;
            for other in through.iter().filter(|other| !is_facade(other)) {
                // If the names never differ, one module is inside the other.
                if let Some(fork) = name.iter().zip(other).position(|(a, b)| a != b) {
                    uses.push(SiblingUse {
                        parent: &name[..fork],
                        user: &name[fork],
                        used: other[fork].clone(),
                        mention,
                    });
                }
            }
        }
    }
    uses
}

/// Reports only a file's first use of each module, which is its import if it has one.
fn report<'a>(
    uses: impl Iterator<Item = &'a SiblingUse<'a>>,
    fault: impl Fn(&SiblingUse<'_>) -> String,
) -> Vec<String> {
    let mut seen = BTreeSet::new();
    uses.filter(|found| seen.insert((&found.mention.place.file, found.user, &found.used)))
        .map(|found| format!("{}: {}", found.mention, fault(found)))
        .collect()
}

fn unlisted_modules(source: &Crate, layers: Layers) -> Vec<String> {
    let modules = source.modules.iter();
    modules
        .filter_map(|(name, module)| match name.as_slice() {
            [name] if !module.is_facade && rank(layers, name).is_none() => Some(format!(
                "{}: `{name}` is not a layer; move it into one of {}",
                module.declared,
                layers.concat().join(", ")
            )),
            _ => None,
        })
        .collect()
}

fn uses_against_the_order(uses: &[SiblingUse<'_>], layers: Layers) -> Vec<String> {
    let wrong = uses.iter().filter(|found| {
        let ranks = rank(layers, found.user).zip(rank(layers, &found.used));
        found.parent.is_empty() && ranks.is_some_and(|(user, used)| user <= used)
    });
    report(wrong, |SiblingUse { user, used, .. }| {
        format!("`{user}` may not use `{used}`, which does not come before it")
    })
}

/// The top level is left to the order of the layers, which is stricter.
fn cycles(uses: &[SiblingUse<'_>]) -> Vec<String> {
    let counted = || {
        uses.iter()
            .filter(|found| !found.parent.is_empty() && !found.mention.is_test)
    };
    let edges: BTreeSet<_> = counted()
        .map(|found| (found.parent, found.user, found.used.as_str()))
        .collect();
    let leads_back = |found: &&SiblingUse<'_>| {
        let mut reached = vec![found.used.as_str()];
        while let Some((_, _, next)) = edges.iter().find(|(parent, user, used)| {
            *parent == found.parent && reached.contains(user) && !reached.contains(used)
        }) {
            reached.push(next);
        }
        reached.contains(&found.user)
    };
    report(counted().filter(leads_back), |found| {
        let (parent, user, used) = (found.parent.join("::"), found.user, &found.used);
        format!("a cycle in `{parent}`: `{user}` uses `{used}`, which leads back to it")
    })
}

fn daemon_impls_outside_daemon(source: &Crate) -> Vec<String> {
    let mut faults = Vec::new();
    for (name, module) in &source.modules {
        let is_in_daemon = name.first().is_some_and(|top| top == "daemon");
        for mention in &module.implements {
            if !is_in_daemon
                && resolve(source, name, mention).target == Target::Item("Daemon".into())
            {
                faults.push(format!("{mention}: only `daemon` may have an `impl` of it"));
            }
        }
    }
    faults
}

/// Tests may repeat the names of their fixtures.
pub(crate) fn shared_type_names(source: &Crate) -> Vec<String> {
    let modules = source.modules.values().filter(|module| !module.is_facade);
    let types = modules.flat_map(|module| &module.types);
    let mut first = BTreeMap::new();
    types
        .filter(|defined| !defined.is_test)
        .filter_map(|defined| {
            let other = first.insert(&defined.path, &defined.place)?;
            Some(format!("{defined}: the type at {other} has the same name"))
        })
        .collect()
}

fn unowned_tasks(source: &Crate) -> Vec<String> {
    let mut faults = Vec::new();
    for (name, module) in &source.modules {
        for mention in module.mentions.iter().filter(|mention| !mention.is_test) {
            if let Target::Outside(path) = resolve(source, name, mention).target
                && (path == ["tokio", "spawn"] || path == ["tokio", "task", "spawn"])
                && !mention.is_import
                && !mention.is_owned
            {
                faults.push(format!("{mention}: nothing owns this task; use `Tasks`"));
            }
        }
    }
    faults
}

/// Checks one crate's `Cargo.toml`.
pub(crate) fn crate_order(manifest: &toml::Table, crates: Layers) -> Vec<String> {
    let name = manifest["package"]["name"].as_str().unwrap();
    let Some(own) = rank(crates, name) else {
        return vec![format!("{name} has no place in the order of the crates")];
    };
    ["dependencies", "dev-dependencies", "build-dependencies"]
        .iter()
        .filter_map(|table| manifest.get(*table)?.as_table())
        .flat_map(toml::Table::keys)
        .filter(|used| rank(crates, used).is_some_and(|used| own <= used))
        .map(|used| format!("{name} may not use {used}, which does not come before it"))
        .collect()
}
