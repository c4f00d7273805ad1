//! The two modelled topologies: gossipsub's mesh, and the unstructured overlay that is flooded.

use std::collections::{BTreeSet, VecDeque};

use fastrand::Rng;

/// Who is linked with whom, in both directions.
pub(super) struct PeerGraph(Vec<BTreeSet<usize>>);

impl PeerGraph {
    /// Each peer in turn links to others at random until it has `degree` links, as gossipsub grafts.
    pub(super) fn random(peers: usize, degree: usize, rng: &mut Rng) -> Self {
        let mut links = vec![BTreeSet::new(); peers];
        for peer in 0..peers {
            while links[peer].len() < degree.min(peers - 1) {
                let other = rng.usize(..peers);
                if other != peer {
                    links[peer].insert(other);
                    links[other].insert(peer);
                }
            }
        }
        Self(links)
    }

    pub(super) fn neighbours(&self, peer: usize) -> impl Iterator<Item = usize> {
        self.0[peer].iter().copied()
    }

    /// The messages sent when each peer passes a query on once, to all but the one that it came from.
    pub(super) fn flood(&self, origin: usize) -> u64 {
        let (mut has_it, mut messages) = (vec![false; self.0.len()], 0);
        has_it[origin] = true;
        let mut passing = VecDeque::from([(origin, origin)]);
        while let Some((peer, source)) = passing.pop_front() {
            for next in self.neighbours(peer).filter(|next| *next != source) {
                messages += 1;
                if !std::mem::replace(&mut has_it[next], true) {
                    passing.push_back((next, peer));
                }
            }
        }
        messages
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_crosses_each_link_twice_except_those_that_first_bring_it() {
        let complete = PeerGraph::random(5, 4, &mut Rng::with_seed(1));
        assert_eq!(complete.flood(2), 2 * 10 - 4);
    }
}
