//! What the nodes of `bench search` and `bench routing` hold, and who should find what.
//!
//! Each *study* has one file at each of 20 nodes, however many nodes there are. The owners' `access`
//! shows a reader half of them, and the hosts' `serving` takes away two more.

use phera_wire::message::{Announce, Answer, Holding, Question, Search};
use phera_wire::{
    Attrs, Digest, Dossier, Edition, Error, ItemName, ItemRecord, Layout, Manifest, MemberName,
    NodePolicy, PolicyText, Result, Time,
};

use super::reader::Credentials;

pub(super) const NODES_A_STUDY: u32 = 20;
pub(super) const HITS: usize = 8;
const KINDS: [&str; 4] = ["scans", "tables", "notes", "models"];

/// What a node's credential says, beside the role `reader`.
pub(super) fn attributes(node: u32) -> [(&'static str, u32); 3] {
    [("side", node % 2), ("desk", node % 10), ("level", node % 7)]
}

/// One study's files.
#[derive(Clone, Copy)]
pub(super) struct Study {
    first_node: u32,
    entry: u32,
}

impl Study {
    pub(super) fn any(nodes: u32, entries: u32, rng: &mut fastrand::Rng) -> Self {
        Self::of(rng.u32(..nodes), rng.u32(..entries))
    }

    fn of(node: u32, entry: u32) -> Self {
        let first_node = node - node % NODES_A_STUDY;
        Self { first_node, entry }
    }

    fn word(self) -> String {
        format!("s{}x{}", self.first_node, self.entry)
    }

    fn kind(self) -> &'static str {
        KINDS[self.entry as usize % KINDS.len()]
    }

    /// Every path has a word that no other has.
    pub(super) fn path_at(self, node: u32) -> String {
        format!("{}/{}/f{node}x{}.csv", self.kind(), self.word(), self.entry)
    }

    /// The nodes whose files the policies let `reader` have.
    pub(super) fn open_to(self, reader: u32) -> impl Iterator<Item = u32> {
        (self.first_node..self.first_node + NODES_A_STUDY)
            .filter(move |node| node % 2 == reader % 2 && node % 10 != reader % 10)
    }

    /// A word that a quarter of all entries have, and the study's own.
    pub(super) fn search(self) -> Question {
        Question::Search(Search {
            words: vec![self.kind().into(), self.word()],
            limit: 50,
            ..Search::default()
        })
    }

    /// How many of the [`HITS`] that `reader` should have are in `answer`. Any other is an error.
    pub(super) fn count_hits(self, reader: u32, answer: &Answer) -> Result<usize> {
        let Answer::Hits { hits, more: false } = answer else {
            return Err(Error::failed("a search did not give one page of hits"));
        };
        let mut due: Vec<_> = self.open_to(reader).map(|it| self.path_at(it)).collect();
        for hit in hits {
            let at = due.iter().position(|path| path == hit.item.path());
            due.swap_remove(at.ok_or_else(|| {
                Error::failed(format_args!("n{reader} was wrongly shown {}", hit.item))
            })?);
        }
        Ok(hits.len())
    }
}

/// A node's policy and all its entries. No two nodes have a block in common, and the tests that
/// differ read the subject, so the index cannot settle them beforehand.
pub(super) fn announcement(
    (node, name): (u32, &MemberName),
    credentials: &Credentials,
    entries: u32,
    now: Time,
) -> Result<Announce> {
    let (side, desk, bound) = (node % 2, node % 10, node + 100);
    let text = |text| PolicyText {
        text,
        ..PolicyText::default()
    };
    let own = text(format!(
        r#"serving {{ permit when "reader" in subject.roles and subject.desk != {desk} and subject.level < {bound} }}
hosting {{ permit when owner.side == {side} and item.size < {bound} MB }}"#
    ));
    let access = text(format!(
        r#"access {{ permit get when "reader" in subject.roles and subject.side == {side} and subject.level < {bound} }}"#
    ));
    let holding = |entry: u32| {
        let manifest = Manifest {
            item: ItemName::new(name.clone(), &Study::of(node, entry).path_at(node))?,
            owner: credentials.identity.key(),
            version: 1,
            hash: Digest::of("content", &(node, entry)),
            size: 1000 * u64::from(node) + u64::from(entry),
            layout: Layout::PLAIN_FILE,
            attrs: Attrs::from_pairs([format!("year={}", 2000 + entry % 25), "lang=en".into()])?,
            published: now,
            dataset: None,
            writer: None,
        };
        let record = ItemRecord {
            revision: 1,
            versions: vec![Edition {
                manifest: credentials.sign(&manifest),
                seal: None,
            }],
            last_version: 1,
            policy: access.clone(),
            ..ItemRecord::new(manifest.item.clone())
        };
        Ok(Holding {
            dossier: Dossier {
                record: credentials.sign(&record),
                owner: credentials.chain.clone(),
                additions: Vec::new(),
            },
            held: vec![manifest.blob()],
        })
    };
    Ok(Announce {
        policy: Some(credentials.sign(&NodePolicy {
            version: 1,
            policy: own,
        })),
        holdings: (0..entries).map(holding).collect::<Result<_>>()?,
        after: 0,
        through: entries.into(),
    })
}

/// Reads a number of nodes that is a whole number of times `STEP`.
pub(super) fn multiple_of<const STEP: u32>(text: &str) -> Result<u32, String> {
    let fits = |nodes: &u32| (STEP..=1_000_000).contains(nodes) && nodes.is_multiple_of(STEP);
    let nodes = text.parse().ok().filter(fits);
    nodes.ok_or_else(|| format!("give a multiple of {STEP}, up to a million"))
}

#[cfg(test)]
mod tests {
    use phera_wire::message::Hit;

    use super::*;

    #[test]
    fn a_hit_that_is_forbidden_or_repeated_is_an_error() {
        let study = Study::of(45, 3);
        let count = |nodes: &[u32]| {
            let hit = |node: &u32| Hit {
                item: format!("n@a/{}", study.path_at(*node)).parse().unwrap(),
                version: 1,
                size: 0,
                folder: false,
                attrs: Attrs::default(),
                hosts: Vec::new(),
            };
            let hits = nodes.iter().map(hit).collect();
            study
                .count_hits(2, &Answer::Hits { hits, more: false })
                .ok()
        };
        assert_eq!(count(&[40, 44, 46, 48, 50, 54, 56, 58]), Some(HITS));
        assert_eq!(count(&[40]), Some(1));
        for wrong in [41, 42, 60, 40] {
            assert_eq!(count(&[40, wrong]), None);
        }
    }
}
