//! Reports on who is in the network, and who can reach an item.

use std::collections::{BTreeMap, HashMap};
use std::fmt::{self, Display, Formatter};

use phera_net::terminal::{Report, list};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The text form names no more members of one organisation who all have the same access.
const MAX_NAMED: usize = 20;

#[derive(Serialize, JsonSchema)]
pub(crate) struct FoundMembers {
    pub(crate) members: Vec<String>,
    pub(crate) organisations: Vec<String>,
    /// False if more names match than are given, or if no supernode could list them.
    pub(crate) complete: bool,
    pub(crate) warnings: Vec<String>,
}

/// Actions that the same rule permits on the same condition.
#[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Right {
    pub(crate) actions: Vec<String>,
    pub(crate) rule: String,
    pub(crate) condition: Option<String>,
}

/// What one member can do with one item.
#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct Reach {
    /// Those of `list`, `get` and `put` that are permitted, or may be.
    pub(crate) actions: Vec<String>,
    /// The name of the rule that permits the get, or else the first action. Several are listed if it
    /// depends on the condition.
    pub(crate) rule: String,
    /// Null if every action is simply permitted. It names the actions if it is not the same for all.
    pub(crate) condition: Option<String>,
    /// The same, with each action's own rule and condition.
    rights: Vec<Right>,
}

impl Reach {
    /// Absent if there are no rights.
    pub(crate) fn of(each: impl Iterator<Item = Right>) -> Option<Self> {
        let each = Vec::from_iter(each);
        let get = each.iter().find(|it| it.actions == ["get"]);
        let rule = get.or(each.first())?.rule.clone();
        let by_condition = merged(&each, |one, other| one.condition == other.condition);
        let condition = match &by_condition[..] {
            [only] => only.condition.clone(),
            several => {
                let said = several.iter().filter_map(|it| {
                    let (actions, condition) = (it.actions.join(" and "), it.condition.as_ref()?);
                    Some(format!("{actions} only {condition}"))
                });
                Some(Vec::from_iter(said).join("; "))
            }
        };
        Some(Self {
            actions: each.iter().flat_map(|it| it.actions.clone()).collect(),
            rule,
            condition,
            rights: merged(&each, |one, other| {
                (&one.rule, &one.condition) == (&other.rule, &other.condition)
            }),
        })
    }
}

fn merged(rights: &[Right], are_alike: impl Fn(&Right, &Right) -> bool) -> Vec<Right> {
    let mut merged: Vec<Right> = Vec::new();
    for right in rights {
        match merged.iter_mut().find(|it| are_alike(it, right)) {
            Some(earlier) => earlier.actions.extend(right.actions.clone()),
            None => merged.push(right.clone()),
        }
    }
    merged
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct ReaderRow {
    /// `bob@vu`, or `@vu` if the members could not be listed.
    pub(crate) member: String,
    #[serde(flatten)]
    pub(crate) reach: Reach,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct ItemAccess {
    pub(crate) item: String,
    /// The owner first.
    pub(crate) readers: Vec<ReaderRow>,
    /// The blocks that decide, each under a comment that says whose it is.
    pub(crate) policy: String,
    /// How many members of each organisation were judged.
    pub(crate) organisations: BTreeMap<String, usize>,
    /// False if no supernode could list the members.
    pub(crate) complete: bool,
    pub(crate) warnings: Vec<String>,
}

impl ItemAccess {
    fn people(&self, members: &[&str]) -> String {
        let by_org = members.chunk_by(|one, other| org_of(one) == org_of(other));
        list(by_org.map(|members| {
            let (org, count) = (org_of(members[0]), members.len());
            match self.organisations.get(org) {
                _ if count <= MAX_NAMED => list(members),
                Some(all) if *all == count => format!("all {count} members of {org}"),
                _ => format!(
                    "{} and {} more of {org} (--json names them)",
                    list(&members[..MAX_NAMED / 2]),
                    count - MAX_NAMED / 2
                ),
            }
        }))
    }
}

fn org_of(member: &str) -> &str {
    member.split_once('@').map_or("", |(_, org)| org)
}

impl Display for ItemAccess {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(f, "Who can reach {}:", self.item)?;
        let rows = self.readers.iter().map(|it| (&*it.member, &it.reach));
        for (members, rights) in grouped(rows) {
            writeln!(f, "\n{}", self.people(&members))?;
            write_rights(f, rights)?;
        }
        Ok(())
    }
}

impl Report for ItemAccess {
    fn warnings(&self) -> Vec<String> {
        self.warnings.clone()
    }
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct ReachedItem {
    pub(crate) item: String,
    #[serde(flatten)]
    pub(crate) reach: Reach,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct MemberAccess {
    pub(crate) member: String,
    pub(crate) items: Vec<ReachedItem>,
    pub(crate) warnings: Vec<String>,
}

impl Display for MemberAccess {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self.items.is_empty() {
            true => writeln!(f, "{} can reach none of your items.", self.member)?,
            false => writeln!(f, "What {} can reach:", self.member)?,
        }
        for (items, rights) in grouped(self.items.iter().map(|it| (&*it.item, &it.reach))) {
            writeln!(f, "\n{}", items.join("\n"))?;
            write_rights(f, rights)?;
        }
        Ok(())
    }
}

impl Report for MemberAccess {
    fn warnings(&self) -> Vec<String> {
        self.warnings.clone()
    }
}

/// The names that have the same rights, in the order of each group's first.
fn grouped<'a>(
    rows: impl Iterator<Item = (&'a str, &'a Reach)>,
) -> Vec<(Vec<&'a str>, &'a [Right])> {
    let (mut groups, mut places) = (Vec::new(), HashMap::new());
    for (name, reach) in rows {
        let at = *places.entry(&reach.rights).or_insert_with(|| {
            groups.push((Vec::new(), &reach.rights[..]));
            groups.len() - 1
        });
        groups[at].0.push(name);
    }
    groups
}

fn write_rights(f: &mut Formatter<'_>, rights: &[Right]) -> fmt::Result {
    rights.iter().try_for_each(|right| {
        let condition = right.condition.iter().map(|it| format!(" {it}"));
        let (actions, condition) = (list(&right.actions), String::from_iter(condition));
        writeln!(f, "    {actions}{condition}  [{}]", right.rule)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reach(rights: &[(&str, Option<&str>)]) -> Reach {
        let right = |(action, condition): &(&str, Option<&str>)| Right {
            actions: vec![action.to_string()],
            rule: "staff".into(),
            condition: condition.map(String::from),
        };
        Reach::of(rights.iter().map(right)).unwrap()
    }

    #[test]
    fn a_condition_names_its_actions_unless_it_is_on_all() {
        let (late, paid) = (Some("if late"), Some("if paid"));
        assert_eq!(reach(&[("list", None), ("get", None)]).condition, None);
        assert_eq!(
            reach(&[("list", late), ("get", late)]).condition.as_deref(),
            late
        );
        assert_eq!(
            reach(&[("list", None), ("get", late), ("put", paid)])
                .condition
                .unwrap(),
            "get only if late; put only if paid"
        );
    }

    #[test]
    fn the_text_groups_a_large_organisation() {
        let members = |org, count| (0..count).map(move |at| format!("m{at}@{org}"));
        let members = members("kth", 2)
            .chain(members("unimi", 30))
            .chain(members("vu", 5000));
        let report = ItemAccess {
            item: "x".into(),
            readers: Vec::from_iter(members.map(|member| ReaderRow {
                member,
                reach: reach(&[("list", None), ("get", None)]),
            })),
            policy: String::new(),
            organisations: [("unimi".into(), 99), ("vu".into(), 5000)].into(),
            complete: true,
            warnings: Vec::new(),
        };
        let text = report.to_string();
        assert!(
            text.contains("\nm0@kth, m1@kth, m0@unimi, ") && text.len() < 300,
            "{text}"
        );
        let end = "and 20 more of unimi (--json names them), all 5000 members of vu\n    list, get  [staff]\n";
        assert!(text.ends_with(end), "{text}");
    }
}
