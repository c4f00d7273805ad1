//! An `access` block replaces the default entirely. So an item that is to get one first takes a copy of
//! what it followed.

use super::source::{Refusal, Source, line_end, tokens};
use crate::language::syntax::{BlockSyntax, ClauseKind};

/// Starts the comment above what was added.
const MARK: &str = "# Added by `phera-node share`";
const OWNER_ONLY: &str = r#"access {
  permit "the owner" list, get, put when subject.name == owner.name and subject.org == owner.org
}"#;

/// What decides who may use an item while its own policy has no `access` block.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Fallback<'a> {
    /// The node's policy, in the policy language. With no `access` there, the owner alone is permitted.
    Node(&'a str),
    /// The `access` of a node's policy in XACML.
    NodeInXacml,
    /// The `access` of the schema of this name, which the item's own could only narrow.
    Schema(&'a str),
}

/// An item's policy with an `access` block that decides as `node` did.
pub(super) struct Adopted {
    pub(super) text: String,
    /// What the owner should know, if the block is the node's.
    pub(super) changes: Vec<String>,
    pub(super) warnings: Vec<String>,
}

pub(super) fn adopt(own: &Source, node: &str) -> Result<Adopted, Refusal> {
    let node =
        Source::parse(node).map_err(|it| Refusal::new(format_args!("on this node, {it}")))?;
    let (mut changes, mut warnings) = (Vec::new(), Vec::new());
    let parts = match node.access() {
        None => vec![format!("{MARK}."), OWNER_ONLY.into()],
        Some(block) => {
            let copied = node.at(block.kind.span.to(block.braces));
            changes.push(
                "it now has its own copy of this node's default `access`, and does not follow later \
                 changes to that"
                    .into(),
            );
            warnings.extend(limits_of(block).map(|limits| {
                format!(
                    "this node's default counts {limits} across all its items; the copy counts this \
                     item's uses apart from those, starting from zero"
                )
            }));
            let heading = format!("{MARK}, as a copy of this node's default.");
            let declarations = declarations_for(copied, &node, own)?;
            [vec![heading], declarations, vec![copied.into()]].concat()
        }
    };
    let added = parts.join("\n").replace("\r\n", "\n").replace('\r', "\n") + "\n";
    let before = if own.text.is_empty() { "" } else { "\n" };
    let added = format!("{before}{added}").replace('\n', line_end(&own.text));
    Ok(Adopted {
        text: own.text.clone() + &added,
        changes,
        warnings,
    })
}

pub(super) fn has_added_block(text: &str) -> bool {
    text.contains(MARK)
}

/// The policy that `text` was adopted from, if going back to that changes no decision. Otherwise a default
/// that has been widened since would open the item.
pub(super) fn undo(text: &str, node: &str) -> Option<Adopted> {
    let before = &text[..text.rfind(MARK)?];
    let earlier = before.strip_suffix(line_end(before)).unwrap_or(before);
    let own = Source::parse(earlier).ok()?;
    let again = adopt(&own, node).ok()?;
    (own.access().is_none() && again.text == text).then(|| Adopted {
        text: own.text,
        changes: (again.changes.iter())
            .map(|_| "it follows this node's default `access` again".into())
            .collect(),
        warnings: (again.warnings.iter())
            .map(|_| {
                "its uses count under the default's limits again, without those since it was shared"
                    .into()
            })
            .collect(),
    })
}

fn limits_of(block: &BlockSyntax) -> Option<String> {
    let clauses = block.rules.iter().flat_map(|rule| &rule.clauses);
    let limits = clauses.filter(|it| matches!(it.kind, ClauseKind::Limit { .. }));
    let limits = Vec::from_iter(limits.map(|it| format!("`{}`", it.text)));
    (!limits.is_empty()).then(|| limits.join(", "))
}

/// Those of the node's declarations that `block` relies on, and that `own` does not already have.
fn declarations_for(block: &str, node: &Source, own: &Source) -> Result<Vec<String>, Refusal> {
    let used = tokens(block);
    let present = own.syntax.declarations.iter();
    let present = Vec::from_iter(present.map(|span| tokens(own.at(*span))));
    let mut needed = Vec::new();
    for text in node.syntax.declarations.iter().map(|span| node.at(*span)) {
        let declared = tokens(text);
        let (name, mention) = match &*declared[0] {
            "terms" => (&declared[..2], vec!["accept".into(), declared[1].clone()]),
            "mutable" => (&declared[..4], declared[1..4].to_vec()),
            _ => (&declared[..], Vec::new()),
        };
        let is_used = mention.is_empty() || used.windows(mention.len()).any(|it| it == mention);
        if !is_used || present.contains(&declared) {
            continue;
        }
        if !mention.is_empty() && present.iter().any(|it| it.starts_with(name)) {
            return Err(Refusal::new(format_args!(
                "it follows this node's default `access`, which must be copied into its own policy, but \
                 both declare `{} {}` in different ways; remove or rename that in the item's policy",
                name[0],
                name[1..].concat()
            )));
        }
        needed.push(text.to_owned());
    }
    Ok(needed)
}
