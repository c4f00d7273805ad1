//! Making a failing list of steps as short and plain as it can be.

use phera_wire::Result;

use super::reference::Model;
use super::step::{Rules, Step};

/// `fails` runs a list, and if the same fault shows, returns the steps that were taken up to it.
/// It is called at most `budget` times. The last step is never left out.
pub(super) fn shrink(
    mut steps: Vec<Step>,
    first: &Model,
    mut budget: usize,
    mut fails: impl FnMut(&[Step]) -> Result<Option<Vec<Step>>>,
) -> Result<Vec<Step>> {
    let mut tried = Vec::new();
    let mut improve = |steps: &mut Vec<Step>, candidate: Vec<Step>| {
        // A run costs seconds, so the model first drops what has lost its meaning.
        let (plan, reaches_the_end) = meaningful(first, &candidate);
        let is_worth_a_run = reaches_the_end || !meaningful(first, steps).1;
        if budget == 0 || candidate == *steps || !is_worth_a_run || tried.contains(&plan) {
            return Ok(false);
        }
        budget -= 1;
        tried.push(plan);
        fails(&candidate).map(|taken| taken.map(|taken| *steps = taken).is_some())
    };

    let but_last = |steps: &[Step], keep: &dyn Fn(usize, &Step) -> bool| {
        let kept = steps
            .iter()
            .enumerate()
            .filter(|(at, step)| at + 1 == steps.len() || keep(*at, step));
        Vec::from_iter(kept.map(|(_, step)| step.clone()))
    };
    // Most steps only look, and few faults need those.
    let changes = but_last(&steps, &|_, step| {
        !matches!(step, Step::Get(_) | Step::Ask(..))
    });
    if !improve(&mut steps, changes)? {
        let uses = but_last(&steps, &|_, step| !matches!(step, Step::Ask(..)));
        improve(&mut steps, uses)?;
    }
    let mut size = steps.len().div_ceil(2);
    while size > 0 {
        let mut end = steps.len() - 1;
        while end > 0 {
            let start = end.saturating_sub(size);
            let without = but_last(&steps, &|at, _| !(start..end).contains(&at));
            improve(&mut steps, without)?;
            end = start.min(steps.len() - 1);
        }
        size /= 2;
    }
    for simplify in SIMPLER {
        let mut plainer = steps.clone();
        plainer.iter_mut().filter_map(rules_of).for_each(simplify);
        improve(&mut steps, plainer)?;
    }
    Ok(steps)
}

const SIMPLER: [fn(&mut Rules); 4] = [
    |rules| (rules.uses, rules.bytes, rules.credit) = (None, None, false),
    |rules| (rules.terms, rules.keep) = (false, false),
    |rules| (rules.staff, rules.alarm, rules.listed) = (false, false, false),
    |rules| rules.view = false,
];

fn rules_of(step: &mut Step) -> Option<&mut Rules> {
    match step {
        Step::Publish { rules, .. } => rules.as_mut(),
        Step::SetRules(_, rules) => Some(rules),
        Step::Withdraw(_, change) => rules_of(change),
        _ => None,
    }
}

/// The steps that the model would allow, and whether the last is among them.
fn meaningful(first: &Model, steps: &[Step]) -> (Vec<Step>, bool) {
    let (mut model, mut plan, mut is_allowed) = (first.clone(), Vec::new(), false);
    for step in steps {
        is_allowed = model.allows(step);
        if is_allowed {
            model.imagine(step);
            plan.push(step.clone());
        }
    }
    (plan, is_allowed)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::chaos::model::generate::{Binaries, plan};

    /// A fault that shows at the first removal that the model allows.
    fn up_to_a_removal(steps: &[Step]) -> Option<Vec<Step>> {
        let (taken, _) = meaningful(&Model::new(false), steps);
        let at = taken
            .iter()
            .position(|step| matches!(step, Step::Remove(_, None)))?;
        Some(taken[..=at].to_vec())
    }

    #[test]
    fn a_failure_shrinks_to_the_steps_that_it_needs_within_its_budget() {
        let mut failures =
            (0..100).filter_map(|seed| up_to_a_removal(&plan(seed, 40, Binaries::Current)));
        let long = failures.find(|steps| steps.len() > 20).unwrap();
        let mut runs = 0;
        let mut shrunk = |budget| {
            let fails = |steps: &[Step]| {
                runs += 1;
                Ok(up_to_a_removal(steps))
            };
            shrink(long.clone(), &Model::new(false), budget, fails).unwrap()
        };
        assert_eq!(shrunk(0), long);
        assert!(matches!(
            shrunk(40)[..],
            [Step::Publish { .. }, Step::Remove(..)]
        ));
        assert!(runs <= 40);
    }
}
