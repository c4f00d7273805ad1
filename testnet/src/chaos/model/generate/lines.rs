//! Slow lines and changes of address. They change no answer of the model's, so they are laid over a
//! finished plan, and a seed's other steps stay what they are.

use fastrand::Rng;

use crate::chaos::model::cast::{NODES, Who};
use crate::chaos::model::reference::Model;
use crate::chaos::model::step::{LineKind, Read, Step};

/// One seed in this many has them.
const EVERY: u64 = 5;

pub(super) fn lay_over(plan: Vec<Step>, seed: u64, upgrading: bool) -> Vec<Step> {
    if !seed.is_multiple_of(EVERY) {
        return plan;
    }
    let (mut random, mut model) = (Rng::with_seed(!seed), Model::new(upgrading));
    let (mut steps, mut hampered) = (Vec::new(), None);
    for step in plan {
        // Mostly it is someone who takes part in the step.
        let parties = step.read().map(|read| [read.asker.node, read.item.owner]);
        let node = random.choice(parties.map_or(NODES.to_vec(), Vec::from));
        let node = node.unwrap_or(Who::Ann);
        let member = *random
            .choice(&[node, node, Who::Sn1, Who::Sn2])
            .unwrap_or(&node);
        let kind = if random.bool() {
            LineKind::Slow
        } else {
            LineKind::Far
        };
        let before = match (random.u8(..100), hampered) {
            (..20, Some(who)) => Some(Step::SetLine(who, LineKind::Good)),
            (..20, None) => Some(Step::SetLine(member, kind)),
            (20..24, _) => Some(Step::Move(node)),
            (24..26, _) => Some(Step::Reconnect(node)),
            _ => None,
        };
        if let Some(before) = before.filter(|it| model.allows(it)) {
            if let Step::SetLine(who, kind) = before {
                hampered = (kind != LineKind::Good).then_some(who);
            }
            steps.push(before);
        }
        let roaming = match step {
            Step::Get(read) if random.u8(..3) == 0 => Some(Step::Roam(
                Read {
                    piped: false,
                    ..read
                },
                node,
            )),
            _ => None,
        };
        let roaming = roaming.filter(|it| model.allows(it));
        model.imagine(&step);
        steps.push(roaming.unwrap_or(step));
    }
    steps
}
