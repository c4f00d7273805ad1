//! What the commands that change nothing say.

use serde_json::{Value, json};

use super::{Breach, names, records, require, row_of, rows, sharing};
use crate::chaos::model::cast::{ItemId, NODES, Shape, Who};
use crate::chaos::model::content::markers;
use crate::chaos::model::reference::{Model, Tri};
use crate::chaos::model::step::{Asker, Query, Read};
use crate::chaos::model::texts;

pub(super) fn on_answer(
    model: &Model,
    asker: Asker,
    query: Query,
    item: ItemId,
    answer: &Value,
) -> Vec<Breach> {
    let mut found = Vec::new();
    match query {
        Query::Search => return on_search(model, asker, None, answer),
        Query::SearchBeginning => return on_search(model, asker, Some(Shape::Dir), answer),
        Query::SearchFiles => return sharing::on_file_search(model, asker, answer),
        Query::Access => return sharing::on_access(model, item, answer),
        Query::AccessOf(who) => return sharing::on_members_access(model, asker.node, who, answer),
        Query::Usage => return records::on_usage(model, asker.node, answer),
        Query::Walls => return records::on_walls(model, answer),
        Query::Audit => return records::on_trail(model, asker.node, answer),
        _ => require!(
            found,
            agrees(model, asker, query, item, answer),
            Answers,
            "the model disagrees with {answer}"
        ),
    }
    found
}

/// If `only` is given, no item of the other shape matches.
fn on_search(model: &Model, asker: Asker, only: Option<Shape>, answer: &Value) -> Vec<Breach> {
    let mut found = Vec::new();
    for &item in model.items.keys().filter(|item| item.owner != asker.node) {
        let (sees, is_listed) = (
            (model.sees(asker, item)).and(only.is_none_or(|shape| shape == item.shape)),
            !row_of(&answer["items"], "item", item).is_null(),
        );
        require!(
            found,
            !is_listed || sees != Tri::No,
            Sight,
            "it lists {item}, which is hidden, removed or no match"
        );
        require!(
            found,
            is_listed || sees != Tri::Yes || !model.is_offered(item),
            Availability,
            "it leaves out {item}"
        );
    }
    found
}

fn agrees(model: &Model, asker: Asker, query: Query, item: ItemId, answer: &Value) -> bool {
    let who = asker.node;
    let rules = || &model.items[&item].rules;
    match query {
        Query::Versions => {
            let numbers = rows(&answer["versions"]).iter().map(|row| &row["version"]);
            lists_versions(model, item, &numbers.cloned().collect())
        }
        Query::Ls => {
            let mut own = model.items.keys().filter(|item| item.owner == who);
            own.all(|item| {
                lists_versions(
                    model,
                    *item,
                    &row_of(&answer["items"], "item", item)["versions"],
                )
            })
        }
        Query::Explain => {
            let (read, is_permit) = (
                Read {
                    asker,
                    ..Read::plain(who, item)
                },
                answer["decision"] == "permit",
            );
            let expected = model
                .expects(&crate::chaos::model::step::Step::Get(read))
                .outcome;
            // A broken get is paid for, which `explain` need not know.
            let is_resuming = model.broken.keys().any(|(node, _)| *node == who);
            if is_permit {
                model.may_get(&read) != Tri::No
            } else {
                expected != Tri::Yes || is_resuming
            }
        }
        Query::Terms => {
            let person = model.person(asker);
            let binds = model
                .grants(item, Some(person.name), person.staff)
                .or(Tri::Maybe)
                .and(model.binding(item, person.name, person.staff).terms);
            binds.admits(!rows(&answer["terms"]).is_empty())
        }
        Query::Preview => {
            let shown = markers(answer["view"].as_str().unwrap_or_default().as_bytes());
            let gets = match model.grants(item, Some(Who::Di), Tri::Maybe) {
                Tri::Maybe => return shown.iter().all(|(_, part)| *part == 'a'),
                Tri::No => "nothing",
                Tri::Yes if model.gets_a_view(item, Who::Di) => "view",
                Tri::Yes => "whole",
            };
            answer["gets"] == gets && shown.iter().all(|(_, part)| *part == 'a')
        }
        Query::ShowPolicy => {
            shows_the_policy(model, item, answer["policy"].as_str().unwrap_or_default())
        }
        Query::CheckPolicy => names(&answer["blocks"]).contains("view") == rules().view,
        Query::EvalPolicy => (answer["decision"] == "permit") == rules().readers.contains(&Who::Di),
        Query::Schemas => model.members[&who]
            .has_schema
            .admits(!rows(&answer["schemas"]).is_empty()),
        // No policy lets a host serve offline.
        Query::Offline => answer["items"] == json!([]),
        Query::Scrub => answer["damaged"] == json!([]),
        Query::Status => {
            answer["member"] == who.to_string()
                && (!who.is_node() || holds_its_roles(model, who, answer))
        }
        Query::Doctor => answer["healthy"] == true,
        Query::VerifyTrail => answer["intact"] == true,
        Query::Members => NODES
            .into_iter()
            .filter(|node| !model.members[node].revoked)
            .all(|node| {
                let mut listed = rows(&answer["members"])
                    .iter()
                    .filter(|row| row["member"] == node.to_string());
                listed.any(|row| row["status"] != "revoked" && holds_its_roles(model, node, row))
            }),
        Query::Ledger => answer["voters"] == json!([Who::Sn1.to_string()]),
        Query::Cards => model.cards.iter().all(|(id, card)| {
            let is_it = |row: &&Value| {
                row["card"] == id.to_string() || (row["card"] == id.name() && id.org == who.org())
            };
            let state = rows(&answer["cards"])
                .iter()
                .find(is_it)
                .map(|row| &row["state"]);
            card.in_doubt || model.voucher(id.org) != who || state == Some(&json!(card.name()))
        }),
        Query::Loans(card) => {
            let open = rows(&answer["loans"])
                .iter()
                .filter(|loan| loan["end"].is_null());
            let borrower = model.cards[&card]
                .borrower
                .map(|who| json!(who.to_string()));
            open.map(|loan| &loan["member"]).eq(&borrower)
        }
        Query::Switches => row_of(&answer["switches"], "switch", "alarm")["on"] == model.alarm,
        // No card was used outside a loan, unless the ledger has forgotten one.
        Query::Reconcile => answer["incidents"] == json!([]) || !model.has_full_history(),
        Query::Repairs => rows(&answer["items"]).iter().all(|row| {
            let mut placed = model
                .items
                .iter()
                .filter(|(_, item)| item.replicas.most > 0);
            placed.any(|(id, _)| row["item"] == id.to_string())
        }),
        Query::Search | Query::SearchBeginning | Query::SearchFiles => true,
        Query::Access | Query::AccessOf(_) | Query::Usage | Query::Walls | Query::Audit => true,
    }
}

/// The owner's own words are all there in order, with one more rule for each share.
fn shows_the_policy(model: &Model, item: ItemId, shown: &str) -> bool {
    let published = &model.items[&item];
    let (written, mut words) = (
        texts::item_policy(&published.rules),
        shown.split_whitespace(),
    );
    let mut own = written.split_whitespace();
    match published.shares.len() {
        0 => own.eq(words),
        shares => {
            own.all(|word| words.any(|it| it == word))
                && shown.matches("shared with").count() == shares
        }
    }
}

fn holds_its_roles(model: &Model, node: Who, row: &Value) -> bool {
    model
        .person(node.into())
        .staff
        .admits(names(&row["holds"]).contains("staff"))
}

/// Every version that the running owner holds is listed, and none that is no longer kept.
fn lists_versions(model: &Model, item: ItemId, numbers: &Value) -> bool {
    let is_listed = |number: u64| rows(numbers).contains(&json!(number));
    let mut due = model.kept(item).filter(|version| {
        version.kept == Tri::Yes
            && model.is_active(item.owner)
            && version.holders.contains(&item.owner)
    });
    due.all(|version| is_listed(version.number))
        && rows(numbers)
            .iter()
            .all(|number| model.kept(item).any(|version| *number == version.number))
}
