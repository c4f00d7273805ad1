//! Meters, walls and audit events.

use std::collections::BTreeSet;

use serde_json::Value;

use super::{Breach, names, require, rows};
use crate::chaos::model::cast::{DATASETS, FIRST_CREDIT, NODES, Who};
use crate::chaos::model::reference::{Model, Tri, row};

pub(super) fn on_usage(model: &Model, person: Who, usage: &Value) -> Vec<Breach> {
    let mut found = on_wall(model, person, &usage["wall"]);
    let (ledger, name) = (&model.ledger, person.to_string());
    require!(
        found,
        rows(&usage["running"]).is_empty() || !model.broken.is_empty(),
        Meters,
        "a use that has ended is still running"
    );
    for (&item, published) in &model.items {
        if model.exists(item) != Tri::Yes || model.members[&item.owner].revoked {
            continue;
        }
        let rules = &published.rules;
        for (unit, limit, counts) in [
            ("uses", rules.uses, &ledger.uses),
            ("bytes", rules.bytes, &ledger.bytes),
        ] {
            let is_it = |meter: &&Value| {
                meter["item"] == item.to_string() && meter["group"] == name && meter["unit"] == unit
            };
            let used = rows(&usage["meters"])
                .iter()
                .find(is_it)
                .and_then(|meter| meter["used"].as_i64())
                .unwrap_or(0);
            let due = row(counts, (item, person));
            require!(
                found,
                limit.is_none() || due.admits(used),
                Meters,
                "{person} is charged {used} {unit} of {item}, and should be {due}"
            );
        }
        let is_it =
            |value: &&Value| value["author"] == item.owner.to_string() && value["of"] == name;
        let credit = rows(&usage["attributes"])
            .iter()
            .find(is_it)
            .and_then(|value| value["value"].as_i64());
        let (credit, due) = (
            credit.unwrap_or(FIRST_CREDIT),
            ledger.credit(item.owner, person),
        );
        require!(
            found,
            !rules.credit || due.admits(credit),
            Meters,
            "{person} has {credit} credit with {}, and should have {due}",
            item.owner
        );
    }
    found
}

pub(super) fn on_walls(model: &Model, walls: &Value) -> Vec<Breach> {
    let each = NODES.map(|node| on_wall(model, node, &walls["subjects"][node.to_string()]));
    each.concat()
}

fn on_wall(model: &Model, person: Who, wall: &Value) -> Vec<Breach> {
    let mut found = Vec::new();
    let inside = names(&wall["granted"]);
    for (dataset, due) in DATASETS.into_iter().zip(model.ledger.wall(person).0) {
        let is_inside = inside.contains(dataset.name());
        let but = if is_inside { "never got" } else { "has got" };
        require!(
            found,
            due.admits(is_inside),
            Walls,
            "the wall of {person} is {inside:?}, but it {but} data of {:?}",
            dataset.name()
        );
    }
    found
}

/// An owner's trail has one permit and one end for each use of its items.
pub(super) fn on_trail(model: &Model, reader: Who, trail: &Value) -> Vec<Breach> {
    let mut found = Vec::new();
    // An operator's trail also lacks the events of other supernodes' members.
    let is_owed =
        |owner: Who| owner == reader || (!reader.is_node() && model.voucher(owner.org()) == reader);
    let events = rows(&trail["events"]);
    if reader.is_node() {
        let is_foreign = |event: &&Value| {
            let is_a_use = event["kind"] == "grant" || event["kind"] == "end";
            is_a_use
                && !model
                    .items
                    .keys()
                    .any(|item| item.owner == reader && event["item"] == item.to_string())
        };
        let foreign = events.iter().find(is_foreign);
        require!(
            found,
            foreign.is_none(),
            Audit,
            "{reader} is shown a use of an item that it never had: {}",
            foreign.unwrap_or(&Value::Null)
        );
    }
    for &item in model.items.keys().filter(|item| is_owed(item.owner)) {
        for (person, is_put) in NODES
            .into_iter()
            .flat_map(|person| [(person, false), (person, true)])
        {
            let action = if is_put { "put" } else { "get" };
            let mut due = row(&model.trail, (item, person, is_put));
            if !reader.is_node() {
                // It is also shown what an earlier member of that name did.
                due.most = i64::MAX;
            }
            for kinds in [&["grant"][..], &["end", "stop"]] {
                let matching = events.iter().filter(|event| {
                    kinds.iter().any(|kind| event["kind"] == *kind)
                        && event["item"] == item.to_string()
                        && event["subject"] == person.to_string()
                        && event["action"] == action
                });
                // One event may be handed in twice, through different supernodes.
                let distinct: BTreeSet<_> = matching
                    .map(|event| [&event["time"], &event["recorder"]].map(Value::to_string))
                    .collect();
                let (count, kind) = (distinct.len(), kinds[0]);
                // A host hands in its last events when it returns.
                if kind == "end" && model.down().any(Who::is_node) {
                    due.least = 0;
                }
                require!(
                    found,
                    due.admits(count as i64),
                    Audit,
                    "the trail has {count} `{kind}` events for {action}s of {item} by {person}, who made {due}"
                );
            }
        }
    }
    found
}
