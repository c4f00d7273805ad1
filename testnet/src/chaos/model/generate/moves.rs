//! The features that a seed may turn on, and the steps that each brings.

use self::Feature::*;
use super::draw::Dice;
use crate::chaos::model::cast::{NODES, Org};
use crate::chaos::model::reference::Model;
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
}

/// In what percentage of seeds each is on.
pub(super) const FEATURES: [(Feature, u8); 20] = [
    (Always, 100),
    (SubPaths, 50),
    (Views, 40),
    (Puts, 55),
    (Replicas, 65),
    (Removal, 40),
    (Walls, 40),
    (Meters, 45),
    (Terms, 35),
    (Roles, 30),
    (Cards, 35),
    (Breaks, 30),
    (Outages, 45),
    (Keys, 30),
    (NodeState, 25),
    (SupernodeState, 20),
    (Supernodes, 15),
    (Clones, 8),
    (Clocks, 12),
    (FullDisks, 10),
];

/// The feature that a step needs, its weight, and how to draw it.
type Move = (Feature, usize, fn(&mut Dice, &Model) -> Step);

pub(super) const MOVES: [Move; 34] = [
    (Always, 8, publish),
    (Always, 16, |dice, model| Step::Get(dice.read(model))),
    (Always, 5, set_rules),
    (Always, 8, ask),
    (Always, 12, |dice, model| Step::Upgrade(dice.member(model))),
    (Views, 1, |dice, _| {
        dice.pick(&[Step::AddSchema, Step::RemoveSchema])(dice.item().owner)
    }),
    (Puts, 14, |dice, _| {
        Step::Put(dice.node(), dice.item(), dice.new_marker())
    }),
    (Replicas, 20, place),
    (Replicas, 1, |dice, model| {
        Step::SetHosting(
            dice.victim(model),
            dice.pick(&[Hosting::Open, Hosting::Closed, Hosting::NoRoom]),
        )
    }),
    (Removal, 5, remove),
    (Walls, 2, set_network),
    (Meters, 2, |dice, _| Step::SetCredit {
        author: dice.item().owner,
        of: dice.node(),
        credit: dice.pick(&[0, 1, 5]),
    }),
    (Terms, 4, |dice, model| Step::Confirm(dice.asker(model))),
    (Roles, 3, set_staff),
    (Roles, 2, |_, model| Step::Switch(!model.alarm)),
    (Roles, 2, set_network),
    (Cards, 24, card),
    (Cards, 2, |dice, _| Step::Reinstate(dice.node())),
    (Breaks, 14, |dice, model| {
        Step::Interrupt(whole(dice, model))
    }),
    (Breaks, 50, withdraw),
    (Outages, 7, |dice, model| {
        dice.pick(&[Step::Stop, Step::Kill])(dice.victim(model))
    }),
    (Outages, 1, |dice, _| {
        dice.pick(&[Step::Stop, Step::Kill])(dice.supernode())
    }),
    (Outages, 30, |dice, model| Step::Start(dice.member(model))),
    (Keys, 3, |dice, model| Step::Revoke(dice.victim(model))),
    (Keys, 40, |dice, _| {
        dice.pick(&[Step::Rekey, Step::ReuseName])(dice.pick(&NODES))
    }),
    (Keys, 10, |dice, _| {
        Step::ClearReplica(dice.pick(&NODES), dice.item())
    }),
    (NodeState, 7, |dice, model| {
        let who = dice.victim(model);
        save_or_go_back(dice, model, who)
    }),
    (SupernodeState, 6, |dice, model| {
        let who = dice.supernode();
        save_or_go_back(dice, model, who)
    }),
    (SupernodeState, 3, set_network),
    (Supernodes, 6, |dice, _| {
        if dice.chance(25) {
            Step::AddSupernode
        } else {
            Step::Retire(dice.supernode())
        }
    }),
    (Clones, 2, |dice, model| Step::Clone(dice.victim(model))),
    (Clocks, 3, |dice, model| {
        Step::Clocks(if model.days_ahead == 0 {
            dice.pick(&[2, 5, 30])
        } else {
            0
        })
    }),
    (Clocks, 1, |dice, model| {
        Step::Skew(dice.member(model), dice.pick(&[-12, 12]))
    }),
    (FullDisks, 4, |dice, model| {
        model
            .full_disk
            .map_or_else(|| Step::FillDisk(dice.victim(model)), Step::FreeDisk)
    }),
];

fn publish(dice: &mut Dice, model: &Model) -> Step {
    let item = dice.item();
    let rules = Some(dice.next_rules(model, item));
    let can_keep = model.items.get(&item).is_some_and(|item| item.keeps_rules);
    Step::Publish {
        item,
        marker: dice.new_marker(),
        rules: rules.filter(|_| !can_keep || dice.chance(20)),
        dataset: dice.dataset(item),
    }
}

fn set_rules(dice: &mut Dice, model: &Model) -> Step {
    let item = dice.item();
    Step::SetRules(item, dice.next_rules(model, item))
}

/// An item that has its replicas is mostly left with them, and read.
fn place(dice: &mut Dice, model: &Model) -> Step {
    let item = dice.item();
    match model
        .items
        .get(&item)
        .is_some_and(|item| item.replicas.least > 0)
        && dice.chance(92)
    {
        true => Step::Start(item.owner),
        false => Step::Place(item, dice.pick(&[0, 1, 1, 1, 1, 2, 2])),
    }
}

fn remove(dice: &mut Dice, model: &Model) -> Step {
    let item = dice.item();
    Step::Remove(
        item,
        dice.old_marker(model, item).filter(|_| dice.chance(75)),
    )
}

fn set_network(dice: &mut Dice, _: &Model) -> Step {
    Step::SetNetwork(NetworkRules {
        conflict: dice.chance(60),
        staff: dice.pick(&[None, None, Some(Org::A), Some(Org::B), Some(Org::C)]),
    })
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
    let event = match dice.random.u8(..20) {
        0..4 => Create,
        4..12 => Lend(dice.node()),
        _ => dice.pick(&[
            Return, Return, Suspend, Resume, Resume, Resume, Lost, Retire,
        ]),
    };
    Step::Card(dice.card(model), event)
}

fn whole(dice: &mut Dice, model: &Model) -> Read {
    Read {
        extent: Extent::Whole,
        ..dice.read(model)
    }
}

fn withdraw(dice: &mut Dice, model: &Model) -> Step {
    let read = whole(dice, model);
    let change = match dice.random.u8(..8) {
        0 | 1 => remove(dice, model),
        2 if dice.has(Keys) => Step::Revoke(dice.victim(model)),
        3 => card(dice, model),
        4 => set_staff(dice, model),
        5 => Step::Switch(false),
        _ => set_rules(dice, model),
    };
    Step::Withdraw(read, Box::new(change))
}

fn save_or_go_back(dice: &mut Dice, model: &Model, who: crate::chaos::model::cast::Who) -> Step {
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
