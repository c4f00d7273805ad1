//! Finds the rules that would hide more of a document if it were not for a namespace.

use std::collections::BTreeSet;

use phera_policy::view::{Name, Target};

use super::XSI_NAMESPACE;
use super::compiled::Schema;
use super::tree::{NodeId, NodeKind, Tree};
use super::xpath::{Budget, XPath};

/// A warning for each such rule. The tree's hidden nodes must be marked already: a node that
/// another rule hides is no miss, so a policy may name one element in several namespaces.
pub(super) fn find(tree: &Tree, schema: Option<&Schema>, targets: &[Target]) -> Vec<String> {
    let (present, mut budget) = (names_in(tree), Budget::for_view());
    let distinct: BTreeSet<_> = targets.iter().collect();
    let warning = |target: &Target| {
        let (written, found) = match target {
            Target::Path { xpath, namespaces } => {
                let path = XPath::parse(xpath, namespaces).ok()?;
                missed_by_path(tree, &present, path, &mut budget)?
            }
            _ => (target.clone(), missed_by_name(tree, schema, target)?),
        };
        Some(describe(target, &written, &found))
    };
    distinct.into_iter().filter_map(warning).collect()
}

/// `xsi:type` and its like are not data, so nobody means them by `type`.
fn named(tree: &Tree, id: NodeId) -> Option<(NodeKind, &Name)> {
    let (kind, name) = (tree.node(id).kind, &tree.name(id).expanded);
    let has_name = matches!(kind, NodeKind::Element | NodeKind::Attribute);
    (has_name && name.namespace != XSI_NAMESPACE).then_some((kind, name))
}

fn parts(target: &Target) -> Option<(NodeKind, &Name)> {
    match target {
        Target::Element(name) => Some((NodeKind::Element, name)),
        Target::Attribute(name) => Some((NodeKind::Attribute, name)),
        Target::Type(_) | Target::Path { .. } => None,
    }
}

fn names_in(tree: &Tree) -> BTreeSet<Target> {
    let mut seen = BTreeSet::new();
    let ids = 0..tree.nodes.len() as NodeId;
    ids.filter(|&id| seen.insert((tree.node(id).kind as u8, tree.node(id).name)))
        .filter_map(|id| named(tree, id))
        .map(|(kind, name)| match kind {
            NodeKind::Attribute => Target::Attribute(name.clone()),
            _ => Target::Element(name.clone()),
        })
        .collect()
}

/// The name of a node that stays visible, if the rule matches nothing and differs from it only in
/// its namespace.
fn missed_by_name(tree: &Tree, schema: Option<&Schema>, target: &Target) -> Option<Name> {
    let (kind, name) = parts(target)?;
    let mut covered = BTreeSet::from([name.clone()]);
    if let (Some(schema), NodeKind::Element) = (schema, kind) {
        schema.add_substitutes(&mut covered);
    }
    let of_kind = |id| named(tree, id).filter(|it| it.0 == kind).map(|it| it.1);
    let mut missed = None;
    for id in 0..tree.nodes.len() as NodeId {
        match of_kind(id) {
            Some(own) if tree.node(id).is_hidden && covered.contains(own) => return None,
            Some(own) if !tree.node(id).is_hidden && own.local == name.local => {
                missed = missed.or(Some(own));
            }
            _ => {}
        }
    }
    missed.cloned()
}

/// A name in the path, and the document's name that would make it select a visible node.
fn missed_by_path(
    tree: &Tree,
    present: &BTreeSet<Target>,
    mut path: XPath,
    budget: &mut Budget,
) -> Option<(Target, Name)> {
    let with_namesake = |written: &Target| {
        let found = present.iter().find(|it| is_namesake(written, it))?;
        Some((written.clone(), parts(found)?.1.clone()))
    };
    let written = path.names.iter().chain(&path.wildcards);
    let mut doubtful: Vec<_> = written.filter_map(with_namesake).collect();
    if doubtful.is_empty() {
        return None;
    }
    // A path that works may still have one branch that misses, but only by a name that is absent.
    if !path.select(tree, budget).ok()?.is_empty() {
        doubtful.retain(|(written, _)| !present.contains(written));
    }
    doubtful.sort_by_key(|(written, _)| present.contains(written));
    for (written, found) in &doubtful {
        path.loosen(parts(written)?.1, &found.namespace);
    }
    let selected = path.select(tree, budget).ok()?;
    let is_shown = |&id: &NodeId| !tree.node(id).is_hidden;
    let first = doubtful.into_iter().next();
    first.filter(|_| selected.iter().any(is_shown))
}

fn is_namesake(written: &Target, found: &Target) -> bool {
    let Some(((kind, written), (found_kind, found))) = parts(written).zip(parts(found)) else {
        return false;
    };
    let is_alike = match &*written.local {
        // Every name would fit `p:*`, so there the namespaces themselves must be alike.
        "*" => essence(&written.namespace) == essence(&found.namespace),
        local => local == found.local,
    };
    kind == found_kind && is_alike && written.namespace != found.namespace
}

/// A namespace without what is easily got wrong: case, `https`, a last slash and version numbers.
fn essence(namespace: &str) -> String {
    let lower = namespace.to_lowercase().replacen("https:", "http:", 1);
    lower.chars().filter(|c| c.is_alphabetic()).collect()
}

fn describe(rule: &Target, written: &Target, found: &Name) -> String {
    let whose = |name: &Name| match &*name.namespace {
        "" => "no namespace".to_owned(),
        namespace => format!("the namespace {namespace:?}"),
    };
    let Name { namespace, local } = found;
    let (is_attribute, meant) = match parts(written) {
        Some((kind, name)) => (kind == NodeKind::Attribute, whose(name)),
        None => Default::default(),
    };
    let remedy = match (&**namespace, is_attribute) {
        ("", true) => format!("write `{local}` without a prefix"),
        (phera_policy::view::XML_NAMESPACE, _) => format!("write `xml:{local}`"),
        _ => format!("add `namespace n = {namespace:?}` to the view, and write `n:{local}`"),
    };
    format!(
        "`hide {rule}` leaves `{local}` visible: the document has it in {}, and the rule looks in \
         {meant}; {remedy}",
        whose(found)
    )
}
