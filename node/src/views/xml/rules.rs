//! Turns a view's rules into the names, types and paths to hide, and marks the nodes that match.

use std::collections::{BTreeSet, HashSet};

use phera_policy::closest;
use phera_policy::view::{Name, Target};
use phera_wire::{Error, Result};
use xsd_schema::TypeKey;

use super::compiled::{Declared, Schema};
use super::fault;
use super::tree::{DOCUMENT, NodeKind, ROOT_ELEMENT, Tree};
use super::xpath::{Budget, XPath};

/// Refuses a target that names nothing in the schema, or is not a path to nodes.
pub(super) fn check(schema: Option<&Schema>, target: &Target) -> Result<()> {
    let checked = match (target, schema) {
        (Target::Path { xpath, namespaces }, _) => {
            XPath::parse(xpath, namespaces).and_then(|path| {
                let check_names = |schema| {
                    path.names
                        .iter()
                        .try_for_each(|name| check_name(schema, name))
                };
                schema.map_or(Ok(()), check_names)
            })
        }
        (_, Some(schema)) => check_name(schema, target),
        (Target::Type(_), None) => Err(fault(
            "types come from a schema; publish the document with `--schema`, or hide by name",
        )),
        (_, None) => Ok(()),
    };
    checked.map_err(|error| in_rule(error, target))
}

fn in_rule(error: Error, target: &Target) -> Error {
    error.context(format_args!("`hide {target}`"))
}

fn check_name(schema: &Schema, target: &Target) -> Result<()> {
    let (name, declared, kind): (_, _, fn(Name) -> Target) = match target {
        Target::Element(name) => (name, &schema.elements, Target::Element),
        Target::Attribute(name) => (name, &schema.attributes, Target::Attribute),
        Target::Type(name) => (name, &schema.types, Target::Type),
        Target::Path { .. } => return Ok(()),
    };
    if declared.contains_key(name) {
        return Ok(());
    }
    let namesake = |declared: &Declared, local: &str| {
        let namesakes = declared.keys().filter(|known| known.local == local);
        namesakes
            .min_by_key(|known| known.namespace != name.namespace)
            .cloned()
    };
    let similar = closest(&name.local, declared.keys().map(|known| &*known.local));
    let meant = (namesake(declared, &name.local).map(kind))
        .or_else(|| namesake(&schema.elements, &name.local).map(Target::Element))
        .or_else(|| namesake(&schema.attributes, &name.local).map(Target::Attribute))
        .or_else(|| namesake(&schema.types, &name.local).map(Target::Type))
        .or_else(|| namesake(declared, similar?).map(kind));
    let help = match meant {
        Some(meant) => format!("did you mean {meant}?"),
        None => "check its spelling and its namespace".to_owned(),
    };
    Err(fault(format_args!("the schema has no {target}; {help}")))
}

/// The names to hide of one kind of node.
#[derive(Default)]
struct Names {
    always: BTreeSet<Name>,
    /// The names that the schema gives a hidden type somewhere. They hide the nodes that a wildcard
    /// lets in without a type.
    if_untyped: BTreeSet<Name>,
}

#[derive(Default)]
pub(super) struct Rules<'a> {
    pub(super) types: HashSet<TypeKey>,
    elements: Names,
    attributes: Names,
    paths: Vec<(&'a Target, XPath)>,
}

impl<'a> Rules<'a> {
    pub(super) fn new(schema: Option<&Schema>, targets: &'a [Target]) -> Result<Self> {
        let mut rules = Self::default();
        let mut type_names = Vec::new();
        for target in targets {
            // The schema may have been replaced since the rule was written.
            check(schema, target)?;
            match target {
                Target::Element(name) => drop(rules.elements.always.insert(name.clone())),
                Target::Attribute(name) => drop(rules.attributes.always.insert(name.clone())),
                Target::Type(name) => type_names.push(name),
                Target::Path { xpath, namespaces } => {
                    rules.paths.push((target, XPath::parse(xpath, namespaces)?));
                }
            }
        }
        if let Some(schema) = schema {
            schema.add_substitutes(&mut rules.elements.always);
            rules.types = schema.types_built_on(type_names);
            rules.elements.if_untyped = having_any(&schema.elements, &rules.types);
            rules.attributes.if_untyped = having_any(&schema.attributes, &rules.types);
        }
        Ok(rules)
    }

    /// Marks the nodes that are hidden by name or by path. Those hidden by type were marked as the
    /// document was read.
    pub(super) fn mark(&self, tree: &mut Tree) -> Result<()> {
        self.elements.mark(NodeKind::Element, tree);
        self.attributes.mark(NodeKind::Attribute, tree);
        let mut budget = Budget::for_view();
        for (target, path) in &self.paths {
            let selected = path.select(tree, &mut budget);
            for id in selected.map_err(|error| in_rule(error, target))? {
                tree.nodes[id as usize].is_hidden = true;
            }
        }
        if tree.node(DOCUMENT).is_hidden || tree.node(ROOT_ELEMENT).is_hidden {
            return Err(Error::denied(
                "the view hides the whole document; refuse such readers in `access` instead",
            ));
        }
        Ok(())
    }
}

fn having_any(declared: &Declared, types: &HashSet<TypeKey>) -> BTreeSet<Name> {
    let typed = declared
        .iter()
        .filter(|(_, own)| own.iter().any(|key| types.contains(key)));
    typed.map(|(name, _)| name.clone()).collect()
}

impl Names {
    fn mark(&self, kind: NodeKind, tree: &mut Tree) {
        let among = |hidden: &BTreeSet<Name>| -> Vec<bool> {
            let names = tree.names.iter();
            names.map(|name| hidden.contains(&name.expanded)).collect()
        };
        let (always, if_untyped) = (among(&self.always), among(&self.if_untyped));
        for node in tree.nodes.iter_mut().filter(|node| node.kind == kind) {
            let name = node.name as usize;
            node.is_hidden |= always[name] || node.is_untyped && if_untyped[name];
        }
    }
}
