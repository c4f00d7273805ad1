//! Recognises a policy that has already been specialised in the same way.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use crate::logic::Fixed;
use crate::model::Group;
use crate::policy::Policy;
use crate::request::{Action, Entity};
use crate::value::Value;

/// One parsed policy, and all that its translation takes from the fixed entities. It is far
/// cheaper to make than the translation, which a million items can then share.
#[derive(Debug)]
pub(super) struct Binding {
    /// Compared by address. Holding it keeps another policy from taking that address.
    root: Arc<Group>,
    which_fixed: [bool; Entity::ALL.len()],
    values: Vec<Option<Value>>,
}

impl Binding {
    pub(super) fn new(policy: &Policy, fixed: Fixed) -> Self {
        let mut values = Vec::new();
        let value_of = |input| fixed.value(input).cloned();
        if policy.root.traits.is_metered {
            // Such a policy is evaluated whole, since none of its tests may run outside its work
            // budget.
            policy
                .root
                .for_each_input(&mut |input| values.push(value_of(input)));
        } else {
            policy.root.for_each_expr(&mut |expr| {
                expr.for_each_test(&mut |test| match fixed.reads(test) {
                    reads if !reads.fixed => {}
                    // Items of every size share the two outcomes of `item.size < 1 GB`.
                    reads if reads.is_settled() && !reads.action => {
                        values.push(fixed.truth(test, Action::Get).map(Value::Bool))
                    }
                    _ => test.for_each_input(&mut |input| values.push(value_of(input))),
                });
            });
        }
        Self {
            root: Arc::clone(&policy.root),
            which_fixed: Entity::ALL.map(|entity| fixed.has(entity)),
            values,
        }
    }

    fn identity(&self) -> (*const Group, &[bool], &[Option<Value>]) {
        (Arc::as_ptr(&self.root), &self.which_fixed, &self.values)
    }
}

impl PartialEq for Binding {
    fn eq(&self, other: &Self) -> bool {
        self.identity() == other.identity()
    }
}

impl Eq for Binding {}

impl Hash for Binding {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.identity().hash(state);
    }
}
