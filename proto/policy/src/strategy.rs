//! Three ways to decide one request against many policies.
//!
//! [`Index`], which groups by expression, is the one to use. The other two are what it is measured
//! and tested against.

use std::sync::Arc;

use crate::index::{Index, Verdict, slot};
use crate::interner::Interner;
use crate::logic::{Fixed, Pinned};
use crate::model::Group;
use crate::policy::Policy;
use crate::request::Request;

/// A collection of policies under small, dense ids.
pub trait Strategy {
    /// Replaces any policy under that id.
    fn insert(&mut self, id: u32, policy: &Policy, fixed: Fixed<'_>);

    fn remove(&mut self, id: u32);

    /// The ids whose policies permit, in any order. Strategies agree unless the index leaves a
    /// verdict [open](Verdict::Open), which does not count as a permit.
    fn permitted(&self, request: &Request) -> Vec<u32>;
}

/// Evaluates every policy.
#[derive(Debug, Default)]
pub struct NoGrouping {
    policies: Vec<Option<(Policy, Pinned)>>,
}

impl Strategy for NoGrouping {
    fn insert(&mut self, id: u32, policy: &Policy, fixed: Fixed<'_>) {
        *slot(&mut self.policies, id) = Some((policy.clone(), fixed.pin_for(&policy.root)));
    }

    fn remove(&mut self, id: u32) {
        self.policies.get_mut(id as usize).map(Option::take);
    }

    fn permitted(&self, request: &Request) -> Vec<u32> {
        let permits = |(policy, pinned): &(Policy, Pinned)| policy.permits(&pinned.apply(request));
        let slots = (0..).zip(&self.policies);
        slots
            .filter(|(_, slot)| slot.as_ref().is_some_and(permits))
            .map(|(id, _)| id)
            .collect()
    }
}

/// Evaluates each distinct policy once. Fixed attributes that it does not read make no difference.
#[derive(Debug, Default)]
pub struct ByPolicy {
    groups: Interner<(Arc<Group>, Pinned), (Policy, Vec<u32>)>,
    group_of: Vec<Option<u32>>,
}

impl Strategy for ByPolicy {
    fn insert(&mut self, id: u32, policy: &Policy, fixed: Fixed<'_>) {
        self.remove(id);
        let key = (Arc::clone(&policy.root), fixed.pin_for(&policy.root));
        let group = self
            .groups
            .acquire(key, |_, _| (policy.clone(), Vec::new()));
        self.groups[group].1.push(id);
        *slot(&mut self.group_of, id) = Some(group);
    }

    fn remove(&mut self, id: u32) {
        if let Some(group) = self.group_of.get_mut(id as usize).and_then(Option::take) {
            self.groups[group].1.retain(|&member| member != id);
            self.groups.release(group);
        }
    }

    fn permitted(&self, request: &Request) -> Vec<u32> {
        let mut permitted = Vec::new();
        for ((_, pinned), (policy, members)) in self.groups.iter() {
            if policy.permits(&pinned.apply(request)) {
                permitted.extend(members);
            }
        }
        permitted
    }
}

impl Strategy for Index {
    fn insert(&mut self, id: u32, policy: &Policy, fixed: Fixed<'_>) {
        Index::insert(self, id, policy, fixed);
    }

    fn remove(&mut self, id: u32) {
        Index::remove(self, id);
    }

    fn permitted(&self, request: &Request) -> Vec<u32> {
        let verdicts = self.decide(request);
        let mut permitted = Vec::new();
        verdicts.candidates().for_each(|(id, verdict)| {
            if verdict == Verdict::Permit {
                permitted.push(id);
            }
        });
        permitted
    }
}
