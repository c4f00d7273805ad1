//! Merging two supernodes' answers into one. Sizes are capped here, whatever a peer sent.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use phera_wire::message::{
    Answer, AnswerV2, Finding, Hit, MAX_PASSED_OVER, MatchingFiles, Question, Survey,
};
use phera_wire::{Error, Key, Result};

use super::search::page_size;

const MAX_HOSTS: usize = 256;
const MAX_OFFERS: usize = 32;
const MAX_SITES_A_SUPERNODE: usize = 1024;

/// Adds the answer of the supernode `from` to `merged`.
pub(super) fn merge(
    question: &Question,
    merged: &mut Answer,
    answer: Answer,
    from: Key,
) -> Result<()> {
    match (question, merged, answer) {
        (
            Question::Search(search),
            Answer::Hits { hits, more },
            Answer::Hits {
                hits: mut theirs,
                more: have_more,
            },
        ) => {
            theirs.retain(|hit| Some(&hit.item) > search.after.as_ref());
            merge_hits(hits, theirs);
            *more |= have_more || hits.len() > page_size(search);
            hits.truncate(page_size(search));
        }
        (_, Answer::Located(finding), Answer::Located(theirs)) => {
            *finding = finding
                .take()
                .into_iter()
                .chain(theirs)
                .reduce(merge_findings);
        }
        (_, Answer::Surveyed(survey), Answer::Surveyed(theirs)) => {
            merge_surveys(survey, theirs, from)
        }
        _ => return Err(Error::failed("it answered another kind of question")),
    }
    Ok(())
}

fn merge_hits(ours: &mut Vec<Hit>, theirs: Vec<Hit>) {
    let mut by_name = BTreeMap::new();
    for hit in ours.drain(..).chain(theirs) {
        match by_name.entry(hit.item.clone()) {
            Entry::Vacant(vacant) => drop(vacant.insert(hit)),
            Entry::Occupied(mut known) => match hit.version.cmp(&known.get().version) {
                Ordering::Greater => drop(known.insert(hit)),
                Ordering::Equal => known.get_mut().hosts.extend(hit.hosts),
                Ordering::Less => {}
            },
        }
    }
    ours.extend(by_name.into_values());
    for hit in ours {
        hit.hosts.sort();
        hit.hosts.dedup();
        hit.hosts.truncate(MAX_HOSTS);
    }
}

/// Keeps, for each hit that is left, one list of the files in the version that it shows.
pub(super) fn merge_files(merged: &mut AnswerV2, theirs: Vec<MatchingFiles>) {
    let Answer::Hits { hits, .. } = &merged.answer else {
        return;
    };
    let mut all = Vec::from_iter(merged.files.drain(..).chain(theirs));
    // A supernode may have only some of the names so far.
    all.sort_by_key(|files| files.count);
    let by_version = all
        .into_iter()
        .map(|it| ((it.item.clone(), it.version), it));
    let mut by_version: BTreeMap<_, _> = by_version.collect();
    let shown = hits
        .iter()
        .filter_map(|hit| by_version.remove(&(hit.item.clone(), hit.version)));
    let capped = |it: MatchingFiles| {
        let mut capped = MatchingFiles::new(it.item, it.version, it.paths, it.count);
        capped.is_all_counted = it.is_all_counted;
        capped
    };
    merged.files = shown.map(capped).collect();
}

/// Keeps the offers of both, even if one claims a newer revision: that claim is unsigned, and must
/// not let one supernode hide another's offers. The reader picks by the signed manifests.
fn merge_findings(mut ours: Finding, mut theirs: Finding) -> Finding {
    if (theirs.revision, theirs.version) > (ours.revision, ours.version) {
        std::mem::swap(&mut ours, &mut theirs);
    }
    ours.offers.truncate(MAX_OFFERS / 2);
    ours.offers.extend(theirs.offers);
    ours.hosts.extend(theirs.hosts);
    (ours.proof, ours.refusal) = (ours.proof.or(theirs.proof), ours.refusal.or(theirs.refusal));
    let unseen: Vec<_> = theirs
        .terms
        .into_iter()
        .filter(|terms| !ours.terms.contains(terms))
        .take(MAX_OFFERS)
        .collect();
    ours.terms.extend(unseen);
    // A host that has just moved is offline at one supernode and online at the other.
    ours.hosts
        .sort_by(|a, b| (&a.host, !a.available).cmp(&(&b.host, !b.available)));
    ours.hosts.dedup_by(|later, first| later.host == first.host);
    ours.hosts.truncate(MAX_HOSTS);
    ours.offers.truncate(MAX_OFFERS);
    ours
}

fn merge_surveys(ours: &mut Survey, theirs: Survey, from: Key) {
    ours.sites.extend(
        theirs
            .sites
            .into_iter()
            .filter(|site| site.supernode == from)
            .take(MAX_SITES_A_SUPERNODE),
    );
    ours.sites.sort_by_key(|site| (site.key, site.absent));
    ours.sites.dedup_by_key(|site| site.key);
    ours.passed_over.extend(theirs.passed_over);
    let unnamed = ours.passed_over.len().saturating_sub(MAX_PASSED_OVER) as u32;
    ours.passed_over.truncate(MAX_PASSED_OVER);
    ours.more_passed_over = ours
        .more_passed_over
        .saturating_add(theirs.more_passed_over)
        .saturating_add(unnamed);
}
