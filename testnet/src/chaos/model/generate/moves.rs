//! The features that a seed may turn on, and the steps that each brings.

use self::Feature::*;
use super::draw::Dice;
use super::sharing;
use crate::chaos::model::cast::{ItemId, NODES, Org, Shape, Who};
use crate::chaos::model::reference::{Model, Tri};
use crate::chaos::model::step::{
    CardEvent, Extent, Hosting, Medium, NetworkRules, Query, Read, Step,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Feature {
    Always,
    SubPaths,
    Views,
    Puts,
    Replicas,
    Removal,
    Walls,
    Meters,
    Terms,
    Roles,
    Cards,
    Breaks,
    Outages,
    Keys,
    NodeState,
    SupernodeState,
    Supernodes,
    Clones,
    Clocks,
    FullDisks,
    Shares,
    Browsing,
}

/// In what percentage of seeds each is on.
pub(super) const FEATURES: [(Feature, u8); 20] = [
    (Always, 100),
    (SubPaths, 50),
    (Views, 40),
    (Puts, 60),
    (Replicas, 70),
    (Removal, 40),
    (Walls, 40),
    (Meters, 45),
    (Terms, 35),
    (Roles, 30),
    (Cards, 45),
    (Breaks, 30),
    (Outages, 55),
    (Keys, 35),
    (NodeState, 25),
    (SupernodeState, 25),
    (Supernodes, 20),
    (Clones, 8),
    (Clocks, 10),
    (FullDisks, 10),
];

/// The same for those that the last release lacks.
pub(super) const LATER_FEATURES: [(Feature, u8); 2] = [(Shares, 55), (Browsing, 55)];

/// The feature that a step needs, its weight, and how to draw it. A draw that the model does not
/// allow is thrown away, so a step that seldom applies has a high weight.
type Move = (Feature, usize, fn(&mut Dice, &Model) -> Option<Step>);

pub(super) const MOVES: &[Move] = &[
    (Always, 8, |dice, model| Some(publish(dice, model))),
    (Always, 14, |dice, model| {
        Some(Step::Get(dice.read_anywhere(model)))
    }),
    (Always, 5, |dice, model| Some(set_rules(dice, model))),
    (Always, 7, |dice, model| Some(ask(dice, model))),
    (Always, 20, |dice, model| {
        Some(Step::Upgrade(dice.member(model)))
    }),
    (Views, 1, schema),
    (Puts, 14, put),
    (Replicas, 20, place),
    (Replicas, 1, set_hosting),
    (Removal, 4, |dice, model| Some(remove(dice, model))),
    (Walls, 2, set_network),
    (Meters, 2, set_credit),
    (Terms, 4, |dice, model| {
        Some(Step::Confirm(dice.asker(model)))
    }),
    (Roles, 3, |dice, model| Some(set_staff(dice, model))),
    (Roles, 2, |_, model| Some(Step::Switch(!model.alarm))),
    (Roles, 2, set_network),
    (Cards, 12, |dice, model| Some(card(dice, model))),
    (Cards, 2, |dice, _| Some(Step::Reinstate(dice.node()))),
    (Breaks, 14, |dice, model| {
        Some(Step::Interrupt(whole(dice, model)))
    }),
    (Breaks, 50, withdraw),
    (Outages, 7, stop_node),
    (Outages, 1, |dice, _| Some(Step::Kill(dice.supernode()))),
    (Always, 30, |dice, model| {
        Some(Step::Start(dice.member(model)))
    }),
    (Keys, 3, |dice, model| {
        Some(Step::Revoke(dice.victim(model)))
    }),
    (Keys, 60, |dice, _| Some(Step::Rekey(dice.pick(&NODES)))),
    (Keys, 40, |dice, _| Some(Step::ReuseName(dice.pick(&NODES)))),
    (Keys, 12, |dice, _| {
        Some(Step::ClearReplica(dice.pick(&NODES), dice.item()))
    }),
    (NodeState, 8, node_state),
    (SupernodeState, 10, supernode_state),
    (SupernodeState, 5, set_network),
    (Supernodes, 8, |_, _| Some(Step::HandOver)),
    (Supernodes, 2, |_, _| Some(Step::AddSupernode)),
    (Supernodes, 3, |dice, _| {
        Some(Step::Retire(dice.supernode()))
    }),
    (Clones, 2, |dice, model| {
        Some(Step::Clone(dice.victim(model)))
    }),
    (Clocks, 3, clocks),
    (Clocks, 1, |dice, model| {
        Some(Step::Skew(dice.member(model), dice.pick(&[-12, 12])))
    }),
    (FullDisks, 3, |dice, model| {
        Some(Step::FillDisk(dice.victim(model)))
    }),
    (FullDisks, 8, |_, model| model.full_disk.map(Step::FreeDisk)),
    (Shares, 8, sharing::share),
    (Shares, 6, sharing::unshare),
    (Shares, 20, sharing::unshare_during_a_get),
    (Shares, 8, sharing::ask_who),
    (Browsing, 14, sharing::browse),
    (Browsing, 8, sharing::search),
    // States that are rare and soon over draw more steps while they last.
    (Puts, 60, |dice, model| {
        owner_is_away(model).then(|| put(dice, model))?
    }),
    (Always, 70, |dice, model| {
        owner_lags(model).then(|| stop_node(dice, model))?
    }),
    (Always, 60, |dice, model| {
        owner_lags(model).then(|| shut_out_writers(dice, model))
    }),
    (Puts, 10, stop_a_replicated_owner),
    (Always, 25, start_an_owner_that_cannot_catch_up),
    (Keys, 70, |dice, model| {
        owner_lags(model).then(|| Step::Revoke(dice.item().owner))
    }),
    (Supernodes, 20, retire_a_lender),
    (Cards, 30, |dice, model| {
        model
            .cards
            .values()
            .any(|card| card.in_doubt)
            .then(|| card(dice, model))
    }),
];

/// Only hosts could take a put, and none has yet.
fn owner_is_away(model: &Model) -> bool {
    let is_away = |item: &ItemId| !model.is_up(item.owner) && model.is_offered(*item);
    !owner_lags(model) && model.items.keys().any(is_away)
}

/// Some acknowledged version has not reached its owner.
fn owner_lags(model: &Model) -> bool {
    model.items.keys().any(|item| {
        let mut sure = model.kept(*item).filter(|version| version.kept == Tri::Yes);
        sure.any(|version| !version.holders.contains(&item.owner))
    })
}

fn put(dice: &mut Dice, model: &Model) -> Option<Step> {
    let item = dice.item();
    let writers = Vec::from_iter(model.items.get(&item)?.rules.writers.iter().copied());
    let who = if writers.is_empty() || dice.chance(40) {
        dice.node()
    } else {
        dice.pick(&writers)
    };
    Some(Step::Put(who, item, dice.new_marker()))
}

fn schema(dice: &mut Dice, model: &Model) -> Option<Step> {
    let owner = dice.item().owner;
    Some(match model.members[&owner].has_schema {
        Tri::Yes => Step::RemoveSchema(owner),
        _ => Step::AddSchema(owner),
    })
}

fn set_hosting(dice: &mut Dice, model: &Model) -> Option<Step> {
    let hosting = dice.pick(&[Hosting::Open, Hosting::Closed, Hosting::NoRoom]);
    Some(Step::SetHosting(dice.victim(model), hosting))
}

fn set_credit(dice: &mut Dice, _: &Model) -> Option<Step> {
    Some(Step::SetCredit {
        author: dice.item().owner,
        of: dice.node(),
        credit: dice.pick(&[0, 1, 5]),
    })
}

fn stop_node(dice: &mut Dice, model: &Model) -> Option<Step> {
    let who = dice.victim(model);
    let step = dice.pick(&[Step::Stop(who), Step::Kill(who)]);
    (model.down().count() < 2).then_some(step)
}

fn retire_a_lender(_: &mut Dice, model: &Model) -> Option<Step> {
    let (lent, _) = model
        .cards
        .iter()
        .rfind(|(_, card)| card.name() == "lent")?;
    Some(Step::Retire(model.voucher(lent.org)))
}

fn stop_a_replicated_owner(dice: &mut Dice, model: &Model) -> Option<Step> {
    let item = dice.item();
    let has_replica = model.kept(item).next_back()?.holders.len() > 1;
    (has_replica && model.is_whole()).then_some(Step::Stop(item.owner))
}

fn start_an_owner_that_cannot_catch_up(dice: &mut Dice, model: &Model) -> Option<Step> {
    let item = dice.item();
    (owner_lags(model) && !model.is_offered(item)).then_some(Step::Start(item.owner))
}

fn shut_out_writers(dice: &mut Dice, model: &Model) -> Step {
    let item = dice.item();
    let mut rules = dice.next_rules(model, item);
    rules.writers.retain(|_| dice.chance(30));
    Step::SetRules(item, rules)
}

fn clocks(dice: &mut Dice, model: &Model) -> Option<Step> {
    let ahead = dice.pick(&[2, 5, 30]);
    Some(Step::Clocks(if model.days_ahead == 0 { ahead } else { 0 }))
}

pub(super) fn publish(dice: &mut Dice, model: &Model) -> Step {
    let item = dice.item();
    let rules = Some(dice.next_rules(model, item));
    let can_keep = model.items.get(&item).is_some_and(|item| item.keeps_rules);
    Step::Publish {
        item,
        marker: dice.new_marker(),
        rules: rules.filter(|_| !can_keep || dice.chance(20)),
        dataset: dice.dataset(item),
        index: (item.shape == Shape::Dir && model.is_upgraded() && dice.with(Browsing, 60))
            .then(|| dice.chance(85)),
    }
}

fn set_rules(dice: &mut Dice, model: &Model) -> Step {
    let item = dice.item();
    Step::SetRules(item, dice.next_rules(model, item))
}

/// An item that has its replicas is mostly left with them.
fn place(dice: &mut Dice, model: &Model) -> Option<Step> {
    let item = dice.item();
    let is_placed = model.items.get(&item)?.replicas.least > 0;
    (!is_placed || dice.chance(8)).then(|| Step::Place(item, dice.pick(&[0, 1, 1, 1, 1, 2, 2])))
}

fn remove(dice: &mut Dice, model: &Model) -> Step {
    let item = dice.item();
    Step::Remove(
        item,
        dice.old_marker(model, item).filter(|_| dice.chance(75)),
    )
}

fn set_network(dice: &mut Dice, _: &Model) -> Option<Step> {
    let staff = dice.pick(&[None, Some(Org::A), Some(Org::B), Some(Org::C)]);
    Some(Step::SetNetwork(NetworkRules {
        conflict: dice.chance(60),
        staff,
    }))
}

fn set_staff(dice: &mut Dice, model: &Model) -> Step {
    let who = dice.node();
    Step::SetStaff {
        who,
        staff: !model.members[&who].staff,
        by_import: dice.chance(30),
    }
}

fn card(dice: &mut Dice, model: &Model) -> Step {
    use CardEvent::*;
    let card = dice.card(model);
    let borrowers = Vec::from_iter(NODES.into_iter().filter(|node| node.org() == card.org));
    let event = match model.cards.get(&card) {
        None => Create,
        Some(state) if state.in_doubt => dice.pick(&[Lost, Retire]),
        Some(state) if state.name() == "ready" && dice.chance(85) => Lend(dice.pick(&borrowers)),
        Some(_) => dice.pick(&[
            Return, Return, Suspend, Suspend, Resume, Resume, Resume, Lost, Retire,
        ]),
    };
    Step::Card(card, event)
}

fn whole(dice: &mut Dice, model: &Model) -> Read {
    Read {
        extent: Extent::Whole,
        ..dice.read(model)
    }
}

fn withdraw(dice: &mut Dice, model: &Model) -> Option<Step> {
    let read = whole(dice, model);
    let change = match dice.random.u8(..8) {
        0 | 1 => remove(dice, model),
        2 if dice.has(Keys) => Step::Revoke(dice.victim(model)),
        3 => card(dice, model),
        4 => set_staff(dice, model),
        5 => Step::Switch(false),
        _ => set_rules(dice, model),
    };
    Some(Step::Withdraw(read, Box::new(change)))
}

fn node_state(dice: &mut Dice, model: &Model) -> Option<Step> {
    let who = dice.victim(model);
    Some(save_or_go_back(dice, model, who))
}

fn supernode_state(dice: &mut Dice, model: &Model) -> Option<Step> {
    let who = dice.supernode();
    Some(save_or_go_back(dice, model, who))
}

fn save_or_go_back(dice: &mut Dice, model: &Model, who: Who) -> Step {
    match model.saves.contains_key(&who) && dice.chance(75) {
        true => Step::GoBack(who),
        false => Step::Save(who, dice.pick(&[Medium::Backup, Medium::Snapshot])),
    }
}

fn ask(dice: &mut Dice, model: &Model) -> Step {
    use Query::*;
    let (item, card) = (dice.item(), dice.card(model));
    let (asker, query) = match dice.random.u8(..4) {
        0 => (
            dice.asker(model),
            dice.pick(&[Search, Search, Versions, Explain, Terms]),
        ),
        1 => (
            item.owner.into(),
            dice.pick(&[
                Audit,
                Audit,
                Ls,
                Preview,
                ShowPolicy,
                CheckPolicy,
                EvalPolicy,
                Schemas,
            ]),
        ),
        2 => (
            dice.member(model).into(),
            dice.pick(&[Usage, Audit, Offline, Scrub, Status, Doctor, VerifyTrail]),
        ),
        _ => (
            dice.supernode().into(),
            dice.pick(&[
                Members,
                Ledger,
                Walls,
                Cards,
                Loans(card),
                Switches,
                Reconcile,
                Repairs,
            ]),
        ),
    };
    Step::Ask(asker, query, item)
}
