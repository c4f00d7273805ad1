//! Which block an XACML file stands for.

use std::collections::BTreeMap;

use super::library::id_of;
use super::loader::{SET_MEMBERS, set_children};
use super::xml::Element;
use crate::block::Block;
use crate::diagnostic::Problem;
use crate::model::Group;

const LABEL: &str = "urn:phera:block:";

/// The blocks, and whether `access` was taken for want of any other word.
pub(super) fn assign(
    root: Element,
    group: Group,
    chosen: Option<Block>,
) -> Result<(BTreeMap<Block, Group>, bool), Problem> {
    let labels = match label(root)? {
        Some(block) => return Ok(([(chosen.unwrap_or(block), group)].into(), false)),
        None => member_labels(root)?,
    };
    if labels.is_empty() {
        let block = chosen.unwrap_or(Block::Access);
        return Ok(([(block, group)].into(), chosen.is_none()));
    }

    // Each block keeps the set's target, algorithm and duties, and its own members only.
    let mut frame = group;
    let members = std::mem::take(&mut frame.children);
    let mut parts = BTreeMap::new();
    for (block, member) in labels.into_iter().zip(members) {
        let part = parts.entry(block).or_insert_with(|| frame.clone());
        part.children.push(member);
    }
    let Some(chosen) = chosen else {
        return Ok((parts, false));
    };
    let names: Vec<_> = parts.keys().map(|block| block.name()).collect();
    let part = match names.len() {
        1 => parts.into_values().next(),
        _ => parts.remove(&chosen),
    };
    let part = part.ok_or_else(|| {
        root.problem(format!("this file has no part for `{chosen}`"))
            .help(format!(
                "choose one of `{}`, or none for all",
                names.join("`, `")
            ))
    })?;
    Ok(([(chosen, part)].into(), false))
}

/// One for each member of a policy set, or none.
fn member_labels(root: Element) -> Result<Vec<Block>, Problem> {
    if root.name() != "PolicySet" {
        return Ok(Vec::new());
    }
    let (mut labels, mut unlabelled) = (Vec::new(), None);
    let children = set_children(root)?.into_iter();
    for member in children.filter(|child| SET_MEMBERS.contains(&child.name())) {
        match label(member)? {
            Some(block) => labels.push(block),
            None => unlabelled = unlabelled.or(Some(member)),
        }
    }
    match unlabelled {
        Some(member) if !labels.is_empty() => Err(member
            .problem("this policy names no block, though others beside it do")
            .help(format!("give it an id such as `{LABEL}access`"))),
        _ => Ok(labels),
    }
}

/// The block in an id such as `urn:phera:block:hosting` or `urn:phera:block:hosting:quota`.
fn label(policy: Element) -> Result<Option<Block>, Problem> {
    let id = match id_of(policy) {
        // A label under a misspelt `PolicyId` must not let the policy pass for `access`.
        Err(_) if !policy.attribute_values().any(|it| it.contains(LABEL)) => return Ok(None),
        id => id?,
    };
    let name = id
        .strip_prefix(LABEL)
        .and_then(|rest| rest.split(':').next());
    let block = name.map(str::parse::<Block>).transpose();
    block.map_err(|unknown| policy.problem(unknown.to_string()))
}
