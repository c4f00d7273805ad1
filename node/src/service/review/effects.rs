//! What a change does to the node's items: whom it lets in, and whether it shuts the owner out.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use phera_net::terminal::{list, shell_word};
use phera_policy::review::{PolicyChange, Right, Setting, Widening};
use phera_policy::sharing::{Fallback, has_outdated_default, shares};
use phera_policy::{Action, Block};
use phera_wire::{Digest, Item, ItemName, Label, Manifest, PolicyCache, PolicyText, Rules};

use crate::catalog::Governing;
use crate::reports::{Findings, OpenedFor, Opening, some_items};
use crate::state::State;

pub(super) enum Scope {
    Node,
    Item(ItemName),
    Schema(Label),
    /// An item's next version, and the policy of its schema if the command names one.
    Version(Box<Manifest>, Option<PolicyText>),
}

pub(super) struct Change {
    scope: Scope,
    /// The items that it may touch, as they were.
    items: Vec<Arc<Item>>,
    node: Rules,
    /// That of the schema which is the scope.
    schema: PolicyText,
    cache: PolicyCache,
    setting: Setting,
}

impl Change {
    pub(super) fn new(state: &State, scope: Scope, setting: Setting) -> Self {
        let rows = match &scope {
            Scope::Node => Vec::from_iter(state.own_items()),
            Scope::Schema(name) => Vec::from_iter(state.instances(name)),
            Scope::Item(name) => Vec::from_iter(state.own_item(name)),
            Scope::Version(next, _) => Vec::from_iter(state.own_record(&next.item)),
        };
        let schema = match &scope {
            Scope::Schema(name) => state.schemas.get(name).map(|it| it.policy.clone()),
            _ => None,
        };
        Self {
            items: rows.iter().map(|row| row.item.clone()).collect(),
            node: state.policy.rules.clone(),
            schema: schema.unwrap_or_default(),
            cache: state.trust.policy_cache(),
            scope,
            setting,
        }
    }

    /// `policy` takes the place of the scope's. It blocks.
    pub(super) fn findings(&self, policy: Option<&PolicyText>) -> Findings {
        let new = policy.map(|it| self.cache.rules(it));
        let (mut comparisons, mut effects) = (HashMap::new(), Effects::default());
        for item in &self.items {
            let (record, has_replicas) = (item.record(), item.wanted() > 0);
            let alike = Digest::of("review", &(&record.policy, &record.schema, has_replicas));
            let comparison = comparisons.entry(alike).or_insert_with(|| {
                let before = Governing::of(&record, &self.node, &self.cache);
                self.compare(&before, new.as_ref(), has_replicas)
            });
            self.examine(item, comparison, &mut effects);
        }
        let shut_out = match effects.closed.is_empty() {
            false => Some(some_items(&effects.closed)),
            true => self.closed_in_future(new.as_ref()),
        };
        let opens = effects.openings();
        let mut warnings = self.unasked_for(&opens, new.as_ref());
        warnings.extend(policy.and_then(|it| self.dropped_shares(it)));
        warnings.extend(policy.zip(new.as_ref()).and_then(|it| self.passed_over(it)));
        warnings.extend(shut_out.map(|items| {
            format!(
                "you shut yourself out of {items}: `access` gives the owner only what its rules say; \
                 to keep your own access, permit `get when subject.name == owner.name and subject.org \
                 == owner.org`"
            )
        }));
        Findings { warnings, opens }
    }

    /// Sharing gave some items an `access` of their own, so their owner may expect of a new default or
    /// schema policy what it will not do.
    fn passed_over(&self, (new, rules): (&PolicyText, &Rules)) -> Option<String> {
        let (fallback, effect) = match &self.scope {
            Scope::Node => (
                Fallback::Node(&new.text),
                "so this default does not apply there",
            ),
            Scope::Schema(name) if rules.written(Block::Access).is_some() => (
                Fallback::Schema(name.as_str()),
                "so a reader now needs both that and this policy",
            ),
            _ => return None,
        };
        let items = self.items.iter();
        let items = items.filter(|it| has_outdated_default(&it.record().policy.text, fallback));
        let items = Vec::from_iter(items.map(|it| it.name().clone()));
        (!items.is_empty()).then(|| {
            format!(
                "`share` gave {} an `access` block of its own, {effect}; `phera-node access ITEM` \
                 says who can get one",
                some_items(&items)
            )
        })
    }

    fn dropped_shares(&self, new: &PolicyText) -> Option<String> {
        let (Scope::Item(_) | Scope::Version(..), [item]) = (&self.scope, &self.items[..]) else {
            return None;
        };
        let kept = BTreeSet::from_iter(shares(&new.text).iter().map(|it| it.share.rule_name()));
        let mut dropped = shares(&item.record().policy.text);
        dropped.retain(|it| !kept.contains(&it.share.rule_name()));
        (!dropped.is_empty()).then(|| {
            format!(
                "the new policy drops the share with {}; `phera-node share` gives one again, and a \
                 policy that starts from `phera-node policy show --item {}` keeps them",
                list(dropped.iter().map(|it| &it.share)),
                shell_word(item.name().path())
            )
        })
    }

    fn compare(
        &self,
        before: &Governing,
        new: Option<&Rules>,
        has_replicas: bool,
    ) -> PolicyChange<'_> {
        let mut after = before.clone();
        if let Scope::Version(_, Some(of_schema)) = &self.scope {
            after.schema = self.cache.rules(of_schema);
        }
        let replaced = match self.scope {
            Scope::Node => &mut after.node,
            Scope::Schema(_) => &mut after.schema,
            Scope::Item(_) | Scope::Version(..) => &mut after.own,
        };
        if let Some(new) = new {
            replaced.clone_from(new);
        }
        let [before, after] = [before, &after].map(|it| it.guards(has_replicas));
        PolicyChange::new(&before, &after, &self.setting)
    }

    /// Each kept version is judged by its own attributes.
    fn examine(&self, item: &Item, comparison: &mut PolicyChange<'_>, effects: &mut Effects) {
        let kept = item.versions().iter();
        let mut widenings = Vec::from_iter(kept.map(|it| comparison.widening([&it.attributes; 2])));
        let latest = item.latest().map(|it| &it.attributes);
        let next = match &self.scope {
            Scope::Version(next, _) => Some(next.attributes()),
            _ => None,
        };
        if let Some((latest, next)) = latest.zip(next.as_ref()) {
            widenings.push(comparison.widening([latest, next]));
        }
        effects.note(item.name(), widenings);
        let ends = latest.or(next.as_ref()).zip(next.as_ref().or(latest));
        if ends.is_some_and(|ends| comparison.shuts_out_owner(Some(ends.into()))) {
            effects.closed.push(item.name().clone());
        }
    }

    /// The items that do not exist yet, if the owner will not be able to get them.
    fn closed_in_future(&self, new: Option<&Rules>) -> Option<String> {
        let mut before = Governing {
            schema: self.cache.rules(&self.schema),
            node: self.node.clone(),
            ..Governing::default()
        };
        let (attributes, items) = match &self.scope {
            Scope::Node => (None, "any item that follows this node's policy".into()),
            Scope::Schema(name) => (None, format!("any instance of {name}")),
            Scope::Version(next, of_schema) if self.items.is_empty() => {
                // What the schema's policy does was said when that was set.
                before.schema = of_schema
                    .iter()
                    .map(|it| self.cache.rules(it))
                    .next()
                    .unwrap_or_default();
                (Some(next.attributes()), next.item.path().into())
            }
            Scope::Item(_) | Scope::Version(..) => return None,
        };
        let mut comparison = self.compare(&before, new, false);
        (comparison.shuts_out_owner(attributes.as_ref().map(|it| [it; 2]))).then_some(items)
    }

    /// Whoever names an item and writes its rules means to open it. The rest is warned of: items that
    /// the command does not name, and what a policy opens by leaving a block out.
    fn unasked_for(&self, opens: &[Opening], new: Option<&Rules>) -> Vec<String> {
        if matches!(self.scope, Scope::Node | Scope::Schema(_)) {
            return Opening::sentences(opens);
        }
        let cause = |opening: &Opening| match (opening.action, new) {
            (OpenedFor::Unknown, _) | (_, None) => None,
            (OpenedFor::See, Some(new)) => (new.view().is_none())
                .then_some("the new policy has no `view`, and replaces one that had"),
            (_, Some(new)) => (new.written(Block::Access).is_none())
                .then_some("the new policy has no `access`, so the schema's or the node's applies"),
        };
        let warning = |it: &Opening| Some(format!("{}; {}", it.summary, cause(it)?));
        opens.iter().filter_map(warning).collect()
    }
}

/// A right, and the part that it concerns.
type Gained = (OpenedFor, Option<String>);

#[derive(Default)]
struct Effects {
    /// The items on which the same readers gain the same right.
    opened: BTreeMap<(Gained, BTreeSet<String>), Vec<ItemName>>,
    closed: Vec<ItemName>,
}

impl Effects {
    fn note(&mut self, item: &ItemName, widenings: Vec<Widening>) {
        let mut gained: BTreeMap<Gained, BTreeSet<String>> = BTreeMap::new();
        for widening in widenings {
            if widening.is_partial {
                gained.entry((OpenedFor::Unknown, None)).or_default();
            }
            for gain in widening.gains {
                let right = match gain.right {
                    Right::To(Action::Get) => (OpenedFor::Get, None),
                    Right::To(Action::List) => (OpenedFor::List, None),
                    Right::To(Action::Put) => (OpenedFor::Put, None),
                    Right::ToSee(part) => (OpenedFor::See, Some(part.to_string())),
                    _ => (OpenedFor::Unknown, None),
                };
                gained.entry(right).or_default().insert(gain.readers);
            }
        }
        for gain in gained {
            self.opened.entry(gain).or_default().push(item.clone());
        }
    }

    fn openings(self) -> Vec<Opening> {
        let mut openings = Vec::new();
        for (((action, part), readers), items) in self.opened {
            openings.push(Opening::new(items, action, part, Vec::from_iter(readers)));
        }
        openings
    }
}
