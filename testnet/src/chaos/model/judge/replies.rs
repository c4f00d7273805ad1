//! A command's outcome, in both directions, and the bytes that a get yields.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::{Breach, Reply, answers, names, require, sharing};
use crate::chaos::model::cast::{Marker, Shape, Who};
use crate::chaos::model::content::{RANGE, document, markers, part};
use crate::chaos::model::reference::{Happened, Model, Tri};
use crate::chaos::model::step::{Extent, Query, Read, Step};

const WITHDRAWAL_LIMIT: Duration = Duration::from_secs(5);

pub(crate) fn happened(step: &Step, reply: &Reply) -> Happened {
    match step {
        _ if reply.is_refusal() => Happened::Refused,
        _ if !reply.is_done() => Happened::Failed,
        Step::Publish { .. } | Step::Put(..) => {
            let hosts = names(&reply.json["hosts"]);
            let hosts = Who::all().filter(|who| hosts.contains(&*who.to_string()));
            Happened::Wrote(reply.json["version"].as_u64().unwrap_or(0), hosts.collect())
        }
        Step::Get(read) if read.extent == Extent::Names => {
            Happened::Listed(reply.json["version"].as_u64().unwrap_or(0))
        }
        _ => marker_got(reply).map_or(Happened::Done, Happened::Got),
    }
}

fn marker_got(reply: &Reply) -> Option<Marker> {
    let first = reply.files.values().next()?;
    markers(first.as_bytes()).first().map(|(marker, _)| *marker)
}

pub(crate) fn on_reply(model: &Model, step: &Step, reply: &Reply) -> Vec<Breach> {
    let mut found = Vec::new();
    let expected = model.expects(step);
    let (because, code, complaint) = (expected.because, reply.code, &reply.complaint);
    if reply.is_done() {
        require!(
            found,
            expected.outcome != Tri::No,
            Permission,
            "it succeeded, though {because}"
        );
        if found.is_empty() {
            found = on_success(model, step, reply);
        }
        return found;
    }
    let has_excuse = model.full_disk.is_some() || (reply.says_try_again() && !model.is_whole());
    // Terms and meters are judged only once a host has been found.
    let lacks_a_host = matches!(step, Step::Get(read)
        if model.candidates(read).first().is_some_and(|it| !model.is_in_reach(it)));
    let is_in_order = match expected.outcome {
        Tri::Yes => false,
        Tri::Maybe => {
            reply.is_refusal() || reply.says_try_again() || has_excuse || may_decline(step, code)
        }
        Tri::No => reply.is_refusal() || has_excuse || reply.says_try_again() && lacks_a_host,
    };
    match step {
        Step::Ask(_, Query::Doctor | Query::VerifyTrail | Query::Scrub, _) => {
            require!(
                found,
                is_in_order,
                Answers,
                "it finds a fault in a sound member: {complaint}"
            );
        }
        _ if expected.outcome == Tri::No => require!(
            found,
            is_in_order,
            Availability,
            "it must be refused since {because}, but exit {code}: {complaint}"
        ),
        _ => require!(
            found,
            is_in_order,
            Availability,
            "it is permitted, but exit {code}: {complaint}"
        ),
    }
    if let Step::Get(read) = step {
        require!(
            found,
            reply.files.is_empty(),
            Content,
            "a get that failed left something at its destination"
        );
        let is_hidden = model.sees(read.asker, read.item) == Tri::No
            && model.person(read.asker).valid == Tri::Yes;
        // An owner knows of its own item, and a reader may be told of roles that it left inactive.
        let may_be_told = [read.asker.node, model.person(read.asker).name]
            .contains(&read.item.owner)
            || read.asker.as_staff;
        require!(
            found,
            code != 4 || !is_hidden || may_be_told,
            Sight,
            "a hidden item is told apart from a missing one: {complaint}"
        );
    }
    found
}

/// Removing an item's only version may be declined as bad usage.
fn may_decline(step: &Step, code: i32) -> bool {
    matches!(step, Step::Remove(_, Some(_))) && code == 2
}

fn on_success(model: &Model, step: &Step, reply: &Reply) -> Vec<Breach> {
    let mut found = match step {
        Step::Get(read) if read.extent == Extent::Names => {
            sharing::on_listing(model, read, &reply.json)
        }
        Step::Get(read) => on_bytes(model, read, reply),
        Step::Unshare(item, party) => sharing::on_unshare(model, *item, *party, reply),
        Step::Ask(asker, query, item) => {
            answers::on_answer(model, *asker, *query, *item, &reply.json)
        }
        _ => Vec::new(),
    };
    if let (Step::Publish { item, .. } | Step::Put(_, item, _), Happened::Wrote(number, _)) =
        (step, happened(step, reply))
    {
        let highest = model.items.get(item).map_or(0, |item| item.highest_number);
        require!(
            found,
            number > highest,
            Numbering,
            "it is given version {number} of {item}, which has already had version {highest}"
        );
    }
    if let Some([must, may]) = model.unreached(step) {
        let named = names(&reply.json["unreached"]);
        for who in Who::all() {
            let is_named = named.contains(&*who.to_string());
            require!(
                found,
                is_named || !must.contains(&who),
                Unreached,
                "{who} is concerned and down, but `unreached` is {named:?}"
            );
            require!(
                found,
                !is_named || may.contains(&who),
                Unreached,
                "{who} is running or not concerned, but `unreached` is {named:?}"
            );
        }
    }
    found
}

fn on_bytes(model: &Model, read: &Read, reply: &Reply) -> Vec<Breach> {
    let mut found = Vec::new();
    let Some((item, version)) = marker_got(reply).and_then(|marker| model.version(marker)) else {
        require!(
            found,
            false,
            Content,
            "it yields bytes that no acknowledged version has"
        );
        return found;
    };
    let (marker, number) = (version.marker, version.number);
    require!(
        found,
        item == read.item && version.kept != Tri::No,
        Permission,
        "it yields {marker} of {item}, which is removed or another item's"
    );
    let is_candidate = model
        .candidates(read)
        .iter()
        .any(|each| each.marker == marker);
    require!(
        found,
        is_candidate || !found.is_empty(),
        Durability,
        "it yields {marker}, version {number}, in place of the acknowledged version that was asked for"
    );
    let expected = model.expects_of(read, version);
    require!(
        found,
        expected.outcome != Tri::No,
        Permission,
        "it yields {marker}, though {}",
        expected.because
    );
    require!(
        found,
        reply.json["version"] == number,
        Numbering,
        "{marker} was version {number}, and is now {}",
        reply.json["version"]
    );

    let files = |files: &[(&str, String)]| {
        BTreeMap::from_iter(
            files
                .iter()
                .map(|(name, text)| (name.to_string(), text.clone())),
        )
    };
    let is_exact = match (item.shape, read.extent) {
        (Shape::Doc, _) if model.gets_a_view(item, model.person(read.asker).name) => {
            let view = String::from_iter(reply.files.values().map(String::as_str));
            require!(
                found,
                markers(view.as_bytes()) == BTreeSet::from([(marker, 'a')]),
                Permission,
                "a view holds the hidden part"
            );
            match read.extent {
                Extent::Range => view.len() == RANGE.count() && part(marker, 'a').contains(&view),
                _ => view.contains(&part(marker, 'a')),
            }
        }
        (Shape::Doc, Extent::Range) => {
            reply.files == files(&[("", document(marker)[RANGE].into())])
        }
        (Shape::Dir, Extent::Range) => {
            reply.files == files(&[("", part(marker, 'a')[RANGE].into())])
        }
        (Shape::Doc, _) => reply.files == files(&[("", document(marker))]),
        (Shape::Dir, Extent::Whole) => {
            reply.files == files(&[("a", part(marker, 'a')), ("b", part(marker, 'b'))])
        }
        (Shape::Dir, _) => reply.files == files(&[("", part(marker, 'a'))]),
    };
    require!(
        found,
        is_exact,
        Content,
        "it yields other bytes than those of {marker}"
    );
    found
}

/// A get ended `after` so long since its permission was withdrawn.
pub(crate) fn on_withdrawal(reply: &Reply, after: Duration) -> Vec<Breach> {
    let mut found = Vec::new();
    let seconds = after.as_secs();
    require!(
        found,
        !reply.is_done() || after <= WITHDRAWAL_LIMIT,
        Withdrawal,
        "the get went on, and succeeded {seconds} s after the withdrawal"
    );
    require!(
        found,
        reply.is_done() || reply.files.is_empty(),
        Content,
        "a get that was stopped left something at its destination"
    );
    found
}
