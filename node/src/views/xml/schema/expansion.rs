//! Refuses a schema that is small only because its definitions use each other many times over.
//!
//! The validator writes out groups, base types and unions wherever they are used, and repeats what
//! may occur a few times. So sixty groups that each hold the next twice would take all memory.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use phera_wire::{Error, Result};

use super::files::{SchemaFile, resolve};
use crate::views::xml::fault;
use crate::views::xml::tree::{DOCUMENT, NodeId, NodeKind, ROOT_ELEMENT, Tree};

/// The most parts that one definition may have once it is written out.
const MAX_PARTS: usize = 4096;
/// Caps the validator's work, which for each definition is the square of its parts.
const MAX_WORK: usize = 4 * MAX_PARTS * MAX_PARTS;
const MAX_NODES: usize = 1_000_000;
/// Above this the validator counts occurrences instead of repeating them.
const MOST_REPEATED: usize = 16;
/// Higher than the validator's own limit, so that users see the validator's message.
const MAX_DEPTH: usize = 512;

/// The kind of a definition, its namespace and its name.
type Key<'a> = (&'a str, &'a str, &'a str);

/// The size of a group or a type. A redefinition is counted together with its original.
#[derive(Default)]
struct Definition<'a> {
    own_parts: usize,
    /// The definitions that it refers to, each with how many copies of that are made.
    uses: Vec<(Key<'a>, usize)>,
    /// Copies that redefinitions make of the original, beyond the first.
    more_copies: usize,
}

#[derive(Default)]
struct Definitions<'a> {
    named: BTreeMap<Key<'a>, Definition<'a>>,
    anonymous: Vec<Definition<'a>>,
}

pub(super) fn check(files: &BTreeMap<&str, SchemaFile>, root: &str) -> Result<()> {
    let mut definitions = Definitions::default();
    let mut nodes = 0;
    // A file without a namespace is read again for each one that includes it.
    let mut pending = vec![(root.to_owned(), "")];
    let mut seen = BTreeSet::new();
    while let Some((path, including)) = pending.pop() {
        let Some(file) = files.get(&*path) else {
            continue;
        };
        let own = file.namespace();
        let namespace = own.unwrap_or(including);
        if !seen.insert((path.clone(), namespace)) {
            continue;
        }
        nodes += file.tree.nodes.len();
        if nodes > MAX_NODES {
            return Err(too_large());
        }
        definitions.add(file, namespace, if own.is_none() { including } else { "" });
        for directive in file.directives() {
            let including = directive.imported.map_or(namespace, |_| "");
            let target = directive.location.and_then(|it| resolve(&path, &it));
            pending.extend(target.map(|(path, _)| (path, including)));
        }
    }
    let (mut sizes, mut work) = (HashMap::new(), 0);
    for definition in definitions.named.values().chain(&definitions.anonymous) {
        work += definitions.size(definition, &mut sizes, 0)?.pow(2);
    }
    if work > MAX_WORK {
        return Err(too_large());
    }
    Ok(())
}

impl<'a> Definitions<'a> {
    /// Counts one file's definitions. A reference with no namespace is taken to be in `adopted`.
    fn add(&mut self, file: &'a SchemaFile, namespace: &'a str, adopted: &'a str) {
        let tree = &file.tree;
        let mut id = ROOT_ELEMENT;
        while let Some(node) = tree.nodes.get(id as usize) {
            let is_top_level = matches!(file.keyword(node.parent), Some("schema" | "redefine"));
            let kind = match file.keyword(id) {
                Some("complexType" | "simpleType") => Some("type"),
                Some(group @ ("group" | "attributeGroup")) if is_top_level => Some(group),
                _ => None,
            };
            match (kind, tree.attribute(id, "name")) {
                (Some(kind), Some(name)) => {
                    let key = (kind, namespace, name.trim());
                    let definition = self.named.entry(key).or_default();
                    definition.take_in(file, id, adopted);
                    definition.absorb_uses_of_itself(key);
                }
                (Some(_), None) => {
                    let mut definition = Definition::default();
                    definition.take_in(file, id, adopted);
                    self.anonymous.push(definition);
                }
                (None, _) => {}
            }
            id = if file.keyword(id) == Some("annotation") {
                node.end
            } else {
                id + 1
            };
        }
    }

    fn size(
        &self,
        of: &Definition<'a>,
        known: &mut HashMap<Key<'a>, usize>,
        depth: usize,
    ) -> Result<usize> {
        let mut size = of.own_parts;
        for (key, copies) in &of.uses {
            if let (false, Some(used)) = (known.contains_key(key), self.named.get(key)) {
                // Ends a cycle, which the validator refuses.
                known.insert(*key, 0);
                if depth == MAX_DEPTH {
                    return Err(too_large());
                }
                let used_size = self.size(used, known, depth + 1)?;
                known.insert(*key, used_size);
            }
            size += copies * known.get(key).unwrap_or(&1);
        }
        let size = size.saturating_mul(of.more_copies + 1);
        (size <= MAX_PARTS).then_some(size).ok_or_else(too_large)
    }
}

impl<'a> Definition<'a> {
    fn take_in(&mut self, file: &'a SchemaFile, top: NodeId, adopted: &'a str) {
        let tree = &file.tree;
        let mut pending = vec![(top, 1)];
        while let Some((id, outer_copies)) = pending.pop() {
            let copies = (outer_copies * copies_of(tree, id)).min(MAX_PARTS + 1);
            let (kind, attribute) = match file.keyword(id) {
                Some(group @ ("group" | "attributeGroup")) => (group, "ref"),
                Some("extension" | "restriction") => ("type", "base"),
                Some("union") => ("type", "memberTypes"),
                Some("list") => ("type", "itemType"),
                Some("complexType" | "simpleType" | "complexContent" | "simpleContent")
                | Some("sequence" | "choice" | "all") => ("", ""),
                // Each counts as one part, since the validator does not write out its type here.
                Some("element" | "attribute" | "any") => {
                    self.own_parts += copies;
                    continue;
                }
                _ => continue,
            };
            self.own_parts += copies;
            let names = tree.attribute(id, attribute).filter(|_| !kind.is_empty());
            for name in names.unwrap_or("").split_ascii_whitespace() {
                let (prefix, local) = name.split_once(':').unwrap_or(("", name));
                let namespace = namespace_at(tree, id, prefix).filter(|uri| !uri.is_empty());
                self.uses
                    .push(((kind, namespace.unwrap_or(adopted), local), copies));
            }
            pending.extend(tree.children(id).map(|child| (child, copies)));
        }
    }

    fn absorb_uses_of_itself(&mut self, own: Key<'a>) {
        let of_itself = self.uses.extract_if(.., |(used, _)| *used == own);
        let copies: usize = of_itself.map(|(_, copies)| copies).sum();
        self.more_copies = ((self.more_copies + 1) * copies.max(1) - 1).min(MAX_PARTS);
    }
}

/// How many times the validator writes out a particle.
fn copies_of(tree: &Tree, particle: NodeId) -> usize {
    let bound = |name| tree.attribute(particle, name).map_or("1", str::trim);
    let number = |text: &str| text.parse().unwrap_or(usize::MAX);
    match (number(bound("minOccurs")), bound("maxOccurs")) {
        (_, most) if number(most) <= MOST_REPEATED => number(most).max(1),
        (least @ ..=MOST_REPEATED, _) => least.max(1) + 1,
        _ => 3,
    }
}

fn namespace_at<'a>(tree: &'a Tree, element: NodeId, prefix: &str) -> Option<&'a str> {
    let ancestors = std::iter::successors(Some(element), |&id| Some(tree.node(id).parent));
    let mut tags = ancestors
        .take_while(|&id| id != DOCUMENT)
        .flat_map(|id| tree.tag(id));
    let declares = |&id: &NodeId| {
        tree.node(id).kind == NodeKind::Declaration && tree.name(id).prefix == prefix
    };
    tags.find(declares).map(|id| &*tree.name(id).namespace)
}

fn too_large() -> Error {
    fault(format_args!(
        "the schema is too large with its groups, base types and repeats written out: a type may \
         have {MAX_PARTS} parts, and only a few nearly so many; nest them less"
    ))
}
