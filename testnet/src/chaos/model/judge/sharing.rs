//! What `access`, `unshare`, `ls ITEM` and a search for file names say.

use serde_json::{Value, json};

use super::{Breach, Reply, names, require, row_of, rows};
use crate::chaos::model::cast::{ItemId, NODES, Party, Shape, Who};
use crate::chaos::model::reference::{Happened, Model, Tri};
use crate::chaos::model::step::{Asker, Extent, Read, Step};

/// Everybody who could get in is listed, nobody who could not, and no condition is left out.
pub(super) fn on_access(model: &Model, item: ItemId, answer: &Value) -> Vec<Breach> {
    let row = |who| row_of(&answer["readers"], "member", who);
    NODES
        .map(|who| on_reach(model, item, who, row(who)))
        .concat()
}

pub(super) fn on_members_access(
    model: &Model,
    owner: Who,
    member: Who,
    answer: &Value,
) -> Vec<Breach> {
    let own = model.items.keys().filter(|it| it.owner == owner);
    let each = own
        .filter(|it| model.is_at_hand(**it))
        .map(|item| on_reach(model, *item, member, row_of(&answer["items"], "item", item)));
    each.flatten().collect()
}

fn on_reach(model: &Model, item: ItemId, who: Who, row: &Value) -> Vec<Breach> {
    let mut found = Vec::new();
    for (action, due) in ["list", "get", "put"]
        .into_iter()
        .zip(model.may_reach(item, who))
    {
        require!(
            found,
            due.admits(names(&row["actions"]).contains(action)),
            Answers,
            "whether {who} may {action} {item} is {due:?}, but `access` says {row}"
        );
    }
    let is_simple =
        |right: &Value| right["condition"].is_null() && names(&right["actions"]).contains("get");
    if rows(&row["rights"]).iter().any(is_simple) {
        let (read, person) = (Read::plain(who, item), model.person(who.into()));
        let is_free = !model.binding(item, who, person.staff).has_clauses()
            && !model.gets_a_view(item, who)
            && model.expects(&Step::Get(read)).outcome != Tri::No;
        require!(
            found,
            is_free,
            Answers,
            "`access` gives no condition for a get of {item} by {who}, who has one to meet"
        );
    }
    found
}

/// It exits 6 just if somebody that it names is, or may be, still permitted.
pub(super) fn on_unshare(model: &Model, item: ItemId, party: Party, reply: &Reply) -> Vec<Breach> {
    let (mut found, mut after) = (Vec::new(), model.clone());
    after.apply(&Step::Unshare(item, party), Happened::Done);
    let (due, still) = (after.is_still_open(item, party), &reply.json["still"]);
    let is_said = !rows(still).is_empty();
    require!(
        found,
        due.admits(is_said) && (reply.code == 6 || !is_said),
        Answers,
        "whether {party} can still reach {item} is {due:?}, but exit {} with {still}",
        reply.code
    );
    found
}

pub(super) fn on_listing(model: &Model, read: &Read, listing: &Value) -> Vec<Breach> {
    let mut found = Vec::new();
    let mut candidates = model.candidates(read).into_iter();
    let Some(version) = candidates.find(|it| listing["version"] == it.number) else {
        let number = &listing["version"];
        require!(
            found,
            false,
            Durability,
            "it lists version {number}, which was not asked for"
        );
        return found;
    };
    let expected = model.expects_of(read, version);
    require!(
        found,
        expected.outcome != Tri::No,
        Permission,
        "it lists the files, though {}",
        expected.because
    );
    let listed = rows(&listing["entries"]).iter();
    let listed = listed.map(|it| json!([it["path"], it["kind"], it["size"]]));
    let due = ["a", "b"].map(|name| json!([name, "file", version.marker.part_size()]));
    require!(
        found,
        listed.eq(due),
        Content,
        "it lists other files: {listing}"
    );
    found
}

/// The file `b` is found by just those whom `ls` would answer, in a folder that is indexed.
pub(super) fn on_file_search(model: &Model, asker: Asker, answer: &Value) -> Vec<Breach> {
    let mut found = Vec::new();
    for &item in model.items.keys().filter(|item| item.owner != asker.node) {
        let read = Read {
            asker,
            extent: Extent::Names,
            ..Read::plain(asker.node, item)
        };
        let each = model.candidates(&read).into_iter();
        let each = each.map(|it| model.expects_of(&read, it).outcome.and(it.indexed));
        let due = each.reduce(Tri::either).unwrap_or_default();
        let due = due.and(item.shape == Shape::Dir);
        let row = row_of(&answer["items"], "item", item);
        require!(
            found,
            row.is_null() || due != Tri::No,
            Sight,
            "it finds {item} by a file's name, which is not indexed or not for this reader to list"
        );
        require!(
            found,
            row["paths"] == json!(["b"]) || row.is_null() && due != Tri::Yes,
            Availability,
            "it does not find the file b of {item}: {row}"
        );
    }
    found
}
