//! Drawing shares, and the reads and questions that came with them.

use super::draw::Dice;
use super::moves::Feature::{Breaks, Cards, Clocks, Puts, Roles};
use crate::chaos::model::cast::{Org, Party, Shape};
use crate::chaos::model::reference::Model;
use crate::chaos::model::step::{Extent, Query, Read, Share, Step};

fn party(dice: &mut Dice) -> Party {
    match dice.chance(70) {
        true => Party::Member(dice.node()),
        false => Party::Organisation(dice.pick(&[Org::A, Org::B, Org::C])),
    }
}

pub(super) fn share(dice: &mut Dice, _: &Model) -> Option<Step> {
    let share = Share {
        with: party(dice),
        staff: dice.with(Roles, 35) || dice.with(Cards, 25),
        put: dice.with(Puts, 50),
        brief: dice.with(Clocks, 60) || dice.chance(15),
    };
    Some(Step::Share(dice.item(), share))
}

/// Mostly of somebody who has a share.
pub(super) fn unshare(dice: &mut Dice, model: &Model) -> Option<Step> {
    let item = dice.item();
    let shares = &model.items.get(&item)?.shares;
    match shares.is_empty() {
        true => dice.chance(20).then(|| Step::Unshare(item, party(dice))),
        false => Some(Step::Unshare(item, dice.pick(shares).share.with)),
    }
}

pub(super) fn unshare_during_a_get(dice: &mut Dice, model: &Model) -> Option<Step> {
    let read = Read::plain(dice.node(), dice.item());
    let change = Box::new(unshare(dice, model)?);
    dice.has(Breaks).then_some(Step::Withdraw(read, change))
}

pub(super) fn ask_who(dice: &mut Dice, _: &Model) -> Option<Step> {
    let item = dice.item();
    Some(match dice.random.u8(..8) {
        0 => Step::Ask(dice.node().into(), Query::Access, item),
        1 | 2 => Step::Ask(item.owner.into(), Query::AccessOf(dice.node()), item),
        _ => Step::Ask(item.owner.into(), Query::Access, item),
    })
}

pub(super) fn browse(dice: &mut Dice, model: &Model) -> Option<Step> {
    let read = dice.read(model);
    let extent = match read.item.shape == Shape::Dir && dice.chance(60) {
        true => Extent::Names,
        false => Extent::Range,
    };
    Some(Step::Get(Read { extent, ..read }))
}

pub(super) fn search(dice: &mut Dice, model: &Model) -> Option<Step> {
    let item = dice.item();
    let query = match item.shape == Shape::Dir && dice.chance(80) {
        true => Query::SearchFiles,
        false => Query::SearchBeginning,
    };
    Some(Step::Ask(dice.asker(model), query, item))
}
