//! A baseline in the style of the Grid Authorization Graph: resources are clustered under the
//! rules that they share, a rule that fails prunes all beneath it, and no rule is checked twice.

use std::cmp::Reverse;
use std::collections::BTreeMap;

/// A resource's id, and the numbers of the rules that it demands.
pub(super) type Resource = (u32, Vec<usize>);

#[derive(Debug, Default)]
pub(super) struct AuthorizationGraph {
    /// The resources whose rules have all been met on the way here.
    granted: Vec<u32>,
    branches: Vec<(usize, AuthorizationGraph)>,
}

impl AuthorizationGraph {
    /// Branches on the rule that the most resources demand, and again on those left over.
    pub(super) fn new(mut resources: Vec<Resource>) -> Self {
        let mut graph = Self::default();
        while let Some(rule) = most_demanded(&resources) {
            let mut beneath: Vec<_> = resources
                .extract_if(.., |(_, rules)| rules.contains(&rule))
                .collect();
            beneath
                .iter_mut()
                .for_each(|(_, rules)| rules.retain(|&other| other != rule));
            graph.branches.push((rule, Self::new(beneath)));
        }
        graph.granted = resources.into_iter().map(|(id, _)| id).collect();
        graph
    }

    /// The resources that are granted, and how many rules were checked.
    pub(super) fn decide(&self, check: impl Fn(usize) -> bool) -> (Vec<u32>, usize) {
        let (mut granted, mut checked) = (Vec::new(), BTreeMap::new());
        let mut reached = vec![self];
        while let Some(graph) = reached.pop() {
            granted.extend(&graph.granted);
            for &(rule, ref beneath) in &graph.branches {
                if *checked.entry(rule).or_insert_with(|| check(rule)) {
                    reached.push(beneath);
                }
            }
        }
        (granted, checked.len())
    }
}

fn most_demanded(resources: &[Resource]) -> Option<usize> {
    let mut demand = BTreeMap::new();
    for &rule in resources.iter().flat_map(|(_, rules)| rules) {
        *demand.entry(rule).or_insert(0) += 1;
    }
    demand
        .into_iter()
        .min_by_key(|&(_, count)| Reverse(count))
        .map(|(rule, _)| rule)
}
