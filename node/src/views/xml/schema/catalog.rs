//! OASIS XML catalogs, which say where on this machine the copy of a URL is.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use phera_wire::{Error, Result};
use url::Url;

use super::files::{parse_xml, read};
use crate::views::xml::tree::{NodeKind, ROOT_ELEMENT};

const NAMESPACE: &str = "urn:oasis:names:tc:entity:xmlns:xml:catalog";
const SYSTEM_CATALOG: &str = "/etc/xml/catalog";
const MAX_CATALOG_BYTES: usize = 16 << 20;

/// A catalog has two sets of entries for URLs. xmllint tries one and then the other.
#[derive(Clone, Copy, PartialEq)]
enum Space {
    System,
    Uri,
}

/// In order of precedence.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    Exact,
    Rewrite,
    Suffix,
    Delegate,
    Next,
}

/// Each entry's element, and its attributes for what it matches and for where that leads.
#[rustfmt::skip]
const ENTRIES: [(&str, Option<Space>, Kind, &str, &str); 9] = [
    ("system", Some(Space::System), Kind::Exact, "systemId", "uri"),
    ("rewriteSystem", Some(Space::System), Kind::Rewrite, "systemIdStartString", "rewritePrefix"),
    ("systemSuffix", Some(Space::System), Kind::Suffix, "systemIdSuffix", "uri"),
    ("delegateSystem", Some(Space::System), Kind::Delegate, "systemIdStartString", "catalog"),
    ("uri", Some(Space::Uri), Kind::Exact, "name", "uri"),
    ("rewriteURI", Some(Space::Uri), Kind::Rewrite, "uriStartString", "rewritePrefix"),
    ("uriSuffix", Some(Space::Uri), Kind::Suffix, "uriSuffix", "uri"),
    ("delegateURI", Some(Space::Uri), Kind::Delegate, "uriStartString", "catalog"),
    ("nextCatalog", None, Kind::Next, "", "catalog"),
];

#[derive(Clone)]
struct Entry {
    space: Option<Space>,
    kind: Kind,
    key: String,
    target: Url,
}

pub(in crate::views) struct Catalogs {
    first: Vec<PathBuf>,
    read: HashMap<PathBuf, Vec<Entry>>,
}

impl Catalogs {
    /// Those that the user named, which must be readable, and then those that xmllint would use:
    /// the list in `XML_CATALOG_FILES`, or else the system's.
    pub(in crate::views) fn new(named: &[PathBuf], listed: Option<&str>) -> Result<Self> {
        let mut read = HashMap::new();
        for path in named {
            let what = format!("cannot read the catalog {}", path.display());
            read.insert(path.clone(), entries(path).map_err(|it| it.context(what))?);
        }
        let listed = listed.unwrap_or(SYSTEM_CATALOG).split_ascii_whitespace();
        let listed = listed.filter_map(|name| match Url::parse(name) {
            Ok(url) => url.to_file_path().ok(),
            Err(_) => Some(name.into()),
        });
        let first = named.iter().cloned().chain(listed).collect();
        Ok(Self { first, read })
    }

    /// The local file that stands for a location.
    pub(super) fn resolve(&mut self, location: &str) -> Option<PathBuf> {
        let mut look = |space, location: &str| {
            self.search(self.first.clone(), space, location, &mut HashSet::new())
        };
        let by_system = look(Space::System, location);
        if let Some(Ok(path)) = by_system.as_ref().map(Url::to_file_path) {
            return Some(path);
        }
        let location = by_system.as_ref().map_or(location, Url::as_str);
        look(Space::Uri, location)?.to_file_path().ok()
    }

    /// A catalog that cannot be read counts as empty, as the standard requires.
    fn search(
        &mut self,
        catalogs: Vec<PathBuf>,
        space: Space,
        location: &str,
        seen: &mut HashSet<PathBuf>,
    ) -> Option<Url> {
        catalogs.into_iter().find_map(|path| {
            if !seen.insert(path.canonicalize().ok()?) {
                return None;
            }
            let all = self.read.entry(path);
            let all = all.or_insert_with_key(|path| entries(path).unwrap_or_default());
            let matching = all.iter().filter(|it| it.matches(space, location));
            let mut matching: Vec<_> = matching.cloned().collect();
            matching.sort_by_key(|it| (it.kind, std::cmp::Reverse(it.key.len())));
            let best = matching.first()?;
            match best.kind {
                Kind::Exact | Kind::Suffix => Some(best.target.clone()),
                Kind::Rewrite => {
                    Url::parse(&format!("{}{}", best.target, &location[best.key.len()..])).ok()
                }
                Kind::Delegate | Kind::Next => {
                    let others = matching.iter().filter(|it| it.kind == best.kind);
                    let others = others.filter_map(|it| it.target.to_file_path().ok());
                    self.search(others.collect(), space, location, seen)
                }
            }
        })
    }
}

impl Entry {
    fn matches(&self, space: Space, location: &str) -> bool {
        self.space.is_none_or(|own| own == space)
            && match self.kind {
                Kind::Exact => location == self.key,
                Kind::Rewrite | Kind::Delegate => location.starts_with(&self.key),
                Kind::Suffix => location.ends_with(&self.key),
                Kind::Next => true,
            }
    }
}

fn entries(path: &Path) -> Result<Vec<Entry>> {
    let (_, tree) = parse_xml(&read(path, MAX_CATALOG_BYTES).map_err(Error::bad_input)?)?;
    let root = tree.name(ROOT_ELEMENT);
    if root.local != "catalog" || root.namespace != NAMESPACE {
        return Err(Error::bad_input(format_args!(
            "its root is not `catalog` in the namespace {NAMESPACE}"
        )));
    }
    let own = std::path::absolute(path).map_err(Error::bad_input)?;
    let own = Url::from_file_path(own).map_err(|()| Error::bad_input("its path is no URL"))?;
    let (mut entries, mut pending) = (Vec::new(), vec![(ROOT_ELEMENT, own)]);
    while let Some((id, base)) = pending.pop() {
        let name = tree.name(id);
        if tree.node(id).kind != NodeKind::Element || name.namespace != NAMESPACE {
            continue;
        }
        let is_base = |&at: &_| tree.name(at).prefix == "xml" && tree.name(at).local == "base";
        let moved = tree.tag(id).find(is_base);
        let base = moved
            .and_then(|at| base.join(tree.value(at)).ok())
            .unwrap_or(base);
        let children: Vec<_> = tree.children(id).collect();
        pending.extend(
            children
                .into_iter()
                .rev()
                .map(|child| (child, base.clone())),
        );
        let known = ENTRIES.into_iter().find(|it| it.0 == name.local);
        entries.extend(known.and_then(|(_, space, kind, key, target)| {
            let key = if key.is_empty() {
                ""
            } else {
                tree.attribute(id, key)?
            };
            let target = base.join(tree.attribute(id, target)?).ok()?;
            Some(Entry {
                space,
                kind,
                key: key.to_owned(),
                target,
            })
        }));
    }
    Ok(entries)
}
