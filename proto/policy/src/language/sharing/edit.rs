//! Sharing and unsharing, from one text to the next.

use super::adopt::{Adopted, Fallback, adopt, has_added_block, undo};
use super::fit;
use super::rule::{Share, SharedRule};
use super::source::{Refusal, Source, remove_rule};
use super::who::Who;
use crate::diagnostic::Span;
use crate::language::load;
use crate::language::syntax::{BlockSyntax, RuleSyntax};
use crate::text::tidy;
use crate::xacml::is_xml;

/// An item's policy after a change, and that change in plain words.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Edited {
    pub text: String,
    pub changes: Vec<String>,
    pub warnings: Vec<String>,
}

impl Edited {
    fn unchanged(text: &str) -> Self {
        Self {
            text: text.into(),
            ..Self::default()
        }
    }
}

/// The shares in an item's policy, in its order.
pub fn shares(text: &str) -> Vec<SharedRule> {
    let Ok(source) = Source::parse(text) else {
        return Vec::new();
    };
    let rules = source.access().into_iter().flat_map(|block| &block.rules);
    rules.filter_map(|it| SharedRule::of(it, &source)).collect()
}

/// Adds each of `wanted` to the policy of an item of `owner`, in place of any earlier share for the same
/// people and role.
pub fn share(
    text: &str,
    fallback: Fallback<'_>,
    owner: &Who,
    wanted: &[Share],
) -> Result<Edited, Refusal> {
    if is_xml(&tidy(text)) {
        return Err(Refusal::new(
            "its policy is in XACML, which `share` does not edit; add the rule to that file and set it \
             again, or set a policy in the policy language",
        ));
    }
    let own = Source::parse(text)?;
    let (source, adopted) = match fallback {
        _ if own.access().is_some() => (own, None),
        Fallback::Node(node) => {
            let adopted = adopt(&own, node)?;
            (Source::parse(&adopted.text)?, Some(adopted))
        }
        Fallback::NodeInXacml => {
            return Err(Refusal::new(
                "it follows this node's default `access`, which is in XACML and cannot be copied; add the \
                 rule to that file, or give the item an `access` block of its own",
            ));
        }
        Fallback::Schema(name) => {
            let why = format!(
                "the policy of its schema decides who may use it, and an item's own can only narrow \
                 that; `phera-node policy show --schema {name}` prints it"
            );
            return needless(text, &why, wanted);
        }
    };
    let Some(block) = source.access().filter(|block| !fit::is_open(block)) else {
        let why =
            "its `access` is `permit-unless-deny`, which permits everyone whom no `deny` stops";
        return needless(text, why, wanted);
    };
    let mut edited = add(&source, block, owner, wanted)?;
    match adopted {
        Some(_) if edited.text == source.text => edited.text = text.into(),
        Some(adopted) => edited = noting(edited, adopted),
        None => {}
    }
    let tidied = tidy(&edited.text);
    if let Err(problem) = load(&tidied) {
        let error = problem.into_error(&tidied);
        return Err(Refusal::new(format_args!(
            "the policy would not load with the new rule: {error}"
        )));
    }
    Ok(edited)
}

/// Where a rule would give nothing, it could not keep to a role or a date either.
fn needless(text: &str, why: &str, wanted: &[Share]) -> Result<Edited, Refusal> {
    match wanted
        .iter()
        .any(|it| it.role.is_some() || it.until.is_some())
    {
        true => Err(Refusal::new(format_args!(
            "--role and --until would limit nothing, so write the limit in the policy itself: {why}"
        ))),
        false => Ok(Edited {
            changes: vec![format!("added no rule: {why}")],
            ..Edited::unchanged(text)
        }),
    }
}

fn add(
    source: &Source,
    block: &BlockSyntax,
    owner: &Who,
    wanted: &[Share],
) -> Result<Edited, Refusal> {
    let is_last = |(at, share): &(usize, &Share)| {
        (wanted[at + 1..].iter()).all(|later| later.rule_name() != share.rule_name())
    };
    let wanted = wanted.iter().enumerate().filter(is_last);
    let wanted = Vec::from_iter(wanted.map(|(_, share)| share.clone()));
    fit::check_no_overlap(block, source, owner, &wanted)?;

    let ours = block.rules.iter();
    let ours = Vec::from_iter(ours.filter_map(|it| Some((it, SharedRule::of(it, source)?))));
    let mut edited = Edited::unchanged(&source.text);
    let (mut splices, mut new_rules) = (Vec::<(Span, String)>::new(), Vec::new());
    for share in &wanted {
        let (name, extent) = (share.rule_name(), share.extent());
        let same = ours.iter().filter(|it| it.0.name.as_deref() == Some(&name));
        let same = Vec::from_iter(same);
        if same.iter().any(|(_, it)| it.is_edited) {
            return Err(Refusal::new(format_args!(
                "the rule \"{name}\" has been edited by hand, and sharing again would lose that; change \
                 the rule in the policy, or `unshare` {} first",
                share.who
            )));
        }
        for (rule, _) in same.iter().filter(|(_, it)| it.share != *share) {
            let comments = source.comments_in(rule.span);
            splices.push((rule.span, comments + &share.rule()));
        }
        let replaced = same.iter().find(|(_, it)| it.share != *share);
        edited.changes.push(match replaced {
            Some((_, earlier)) => format!(
                "changed the share with {share}: now {extent}; it was {}",
                earlier.share.extent()
            ),
            None if same.is_empty() => {
                new_rules.push(share.rule());
                format!("shared with {share} {extent}")
            }
            None => format!("already shared with {share} {extent}"),
        });
        let mut warnings = fit::warnings(block, owner, share);
        warnings.retain(|it| !edited.warnings.contains(it));
        edited.warnings.extend(warnings);
    }
    if fit::has_closing_deny(block) && !new_rules.is_empty() {
        let placed = "that goes before the closing `deny`, which still refuses everyone else";
        edited.changes.push(placed.into());
    }
    splices.push(source.insertion(block, fit::position(block), &new_rules));
    splices.sort_by_key(|(span, _)| span.start);
    for (span, text) in splices.into_iter().rev() {
        edited.text.replace_range(span.start..span.end, &text);
    }
    Ok(edited)
}

/// Removes every share with each of `whom`. It does not ask whether another rule permits them.
pub fn unshare(text: &str, fallback: Fallback<'_>, whom: &[Who]) -> Result<Edited, Refusal> {
    let source = Source::parse(text)?;
    let mut edited = Edited::unchanged(&source.text);
    let mut removed = Vec::new();
    if let Some(block) = source.access() {
        for (position, rule) in block.rules.iter().enumerate().rev() {
            let ours = SharedRule::of(rule, &source);
            if let Some(ours) = ours.filter(|it| whom.contains(&it.share.who)) {
                remove_rule(&mut edited.text, block, position);
                edited.changes.push(removal(&ours, rule, &source));
                removed.push(ours.share.who);
            }
        }
    }
    edited.changes.reverse();
    let strangers = whom.iter().filter(|who| !removed.contains(who));
    (edited.changes).extend(strangers.map(|who| format!("there was no share with {who}")));
    match fallback {
        _ if removed.is_empty() => edited.text = text.into(),
        Fallback::Node(node) => {
            if let Some(undone) = undo(&edited.text, node) {
                edited.text.clone_from(&undone.text);
                edited = noting(edited, undone);
            }
        }
        Fallback::NodeInXacml | Fallback::Schema(_) => {}
    }
    if !removed.is_empty() && has_added_block(&edited.text) && shares(&edited.text).is_empty() {
        let kept = "it keeps the `access` block that `share` added, and so does not simply follow \
                    the default or its schema; `phera-node policy show --item` prints it";
        edited.warnings.push(kept.into());
    }
    Ok(edited)
}

/// Whether sharing gave the item an `access` block that is not what it would get from `fallback` now.
pub fn has_outdated_default(text: &str, fallback: Fallback<'_>) -> bool {
    has_added_block(text) && {
        let whom = Vec::from_iter(shares(text).into_iter().map(|it| it.share.who));
        let unshared = unshare(text, fallback, &whom).map_or(text.into(), |it| it.text);
        let is_current =
            matches!(fallback, Fallback::Node(node) if undo(&unshared, node).is_some());
        has_added_block(&unshared) && !is_current
    }
}

fn removal(ours: &SharedRule, rule: &RuleSyntax, source: &Source) -> String {
    let removed = format!("removed the share with {}", ours.share);
    match ours.is_edited {
        true => format!(
            "{removed}, which had been edited to: {}",
            tidy(source.at(rule.span))
        ),
        false => removed,
    }
}

fn noting(mut edited: Edited, adopted: Adopted) -> Edited {
    edited.changes.extend(adopted.changes);
    edited.warnings.extend(adopted.warnings);
    edited
}
