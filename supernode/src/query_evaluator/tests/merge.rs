use phera_wire::message::{
    Answer, AnswerV2, AskV2, Finding, Hit, HostVerdict, MatchingFiles, Question, Search, Site,
    Stock, Supersedes, Survey,
};
use phera_wire::{Key, MemberName};

use crate::query_evaluator::gathering::Gathering;
use crate::query_evaluator::merge::merge;
use crate::state::fixture::assert_refused;

const PEER: Key = Key([2; 32]);

fn member(name: &str) -> MemberName {
    format!("{name}@a").parse().unwrap()
}

fn search(after: Option<&str>, limit: u32) -> Question {
    let after = after.map(|path| format!("o@a/{path}").parse().unwrap());
    Question::Search(Search {
        after,
        limit,
        ..Search::default()
    })
}

fn hit(path: &str, version: u64, hosts: &[&str]) -> Hit {
    Hit {
        item: format!("o@a/{path}").parse().unwrap(),
        version,
        size: 1,
        folder: false,
        attrs: Default::default(),
        hosts: hosts.iter().copied().map(member).collect(),
    }
}

fn hits(hits: &[Hit]) -> Answer {
    Answer::Hits {
        hits: hits.to_vec(),
        more: false,
    }
}

fn merged(question: &Question, mut ours: Answer, theirs: Answer) -> Answer {
    merge(question, &mut ours, theirs, PEER).unwrap();
    ours
}

#[track_caller]
fn assert_hits(answer: Answer, expected: &[Hit], has_more: bool) {
    let Answer::Hits { hits, more } = answer else {
        panic!("{answer:?}")
    };
    assert_eq!((&hits[..], more), (expected, has_more));
}

#[test]
fn hits_join_their_hosts_and_keep_only_the_newest_version() {
    let ours = hits(&[
        hit("a", 1, &["h2"]),
        hit("b", 1, &["h2"]),
        hit("c", 2, &["h2"]),
    ]);
    let theirs = hits(&[
        hit("a", 1, &["h1"]),
        hit("b", 2, &["h1"]),
        hit("c", 1, &["h1"]),
    ]);
    let expected = [
        hit("a", 1, &["h1", "h2"]),
        hit("b", 2, &["h1"]),
        hit("c", 2, &["h2"]),
    ];
    assert_hits(merged(&search(None, 9), ours, theirs), &expected, false);
}

#[test]
fn a_peer_can_neither_overfill_a_page_nor_go_back_before_it() {
    let theirs = hits(&["a", "b", "e", "c"].map(|path| hit(path, 1, &[])));
    let answer = merged(&search(Some("b"), 2), hits(&[hit("d", 1, &[])]), theirs);
    assert_hits(answer, &[hit("c", 1, &[]), hit("d", 1, &[])], true);
}

#[test]
fn a_finding_survives_an_empty_answer_and_a_moved_host_counts_as_available() {
    let finding = |revision, available| {
        let verdict = HostVerdict {
            host: member("h"),
            available,
            rulings: Vec::new(),
            view: false,
        };
        Answer::Located(Some(Finding {
            revision,
            hosts: vec![verdict],
            ..Finding::default()
        }))
    };
    let mut answer = Answer::Located(None);
    for theirs in [finding(1, true), Answer::Located(None), finding(2, false)] {
        answer = merged(&search(None, 1), answer, theirs);
    }
    let Answer::Located(Some(found)) = answer else {
        panic!("{answer:?}")
    };
    let available: Vec<_> = found.hosts.iter().map(|it| it.available).collect();
    assert_eq!((found.revision, available), (2, vec![true]));
}

#[test]
fn a_supernode_reports_only_its_own_hosts() {
    let site = |number, supernode| Site {
        key: Key([number; 32]),
        name: member("h"),
        supernode,
        resources: Default::default(),
        stock: Stock::Newest,
        absent: None,
        objection: None,
        spread_value: None,
    };
    let theirs = Survey {
        sites: vec![site(1, PEER), site(2, Key([3; 32]))],
        ..Survey::default()
    };
    let answer = merged(
        &search(None, 1),
        Answer::Surveyed(Survey::default()),
        Answer::Surveyed(theirs),
    );
    let Answer::Surveyed(survey) = answer else {
        panic!("{answer:?}")
    };
    assert_eq!(
        Vec::from_iter(survey.sites.iter().map(|it| it.key)),
        [Key([1; 32])]
    );
}

fn current(answer: Answer) -> AnswerV2 {
    AnswerV2::new(answer, Vec::new())
}

#[test]
fn only_the_files_of_the_version_that_is_shown_are_kept() {
    let with_file = |item: &str, version, path: &str| {
        let hit = hit(item, version, &[]);
        let files = MatchingFiles::new(hit.item.clone(), version, [path.into()], 1);
        AnswerV2::new(hits(&[hit]), vec![files])
    };
    let paths = |theirs: AnswerV2| {
        let others = [(PEER, member("sn2"))].into_iter();
        let mut gathering = Gathering::new(with_file("b", 2, "ours"), others);
        gathering.hear(&search(None, 1), PEER, theirs).unwrap();
        Vec::from_iter(gathering.finish().files.into_iter().flat_map(|it| it.paths))
    };
    assert_eq!(paths(with_file("b", 1, "older")), ["ours"]);
    assert_eq!(paths(with_file("b", 3, "newer")), ["newer"]);
    assert_eq!(paths(current(hits(&[hit("b", 3, &[])]))), [""; 0]);
    assert_eq!(
        paths(with_file("a", 1, "pushes ours out")),
        ["pushes ours out"]
    );
}

#[test]
fn the_first_release_falls_short_only_of_a_search_for_beginnings() {
    for (word, outdated) in [("rain", vec![]), ("rain*", vec![member("sn2")])] {
        let question = Question::Search(Search {
            words: vec![word.into()],
            ..Search::default()
        });
        let others = [(PEER, member("sn2"))].into_iter();
        let mut gathering = Gathering::new(current(hits(&[])), others);
        let theirs = AskV2::from_earlier(hits(&[]));
        gathering.hear(&question, PEER, theirs).unwrap();
        let all = gathering.finish();
        assert_eq!((&all.outdated, all.gathered.silent.len()), (&outdated, 0));
        assert_eq!(all.into_earlier(&member("sn1")).silent, outdated);
    }
}

#[test]
fn an_answer_that_is_cut_short_is_incomplete_in_either_release() {
    let mut short = current(hits(&[]));
    short.is_cut_short = true;
    assert_refused(short.clone().into_earlier(), "too much work");
    let mut gathering = Gathering::new(current(hits(&[])), [(PEER, member("sn2"))].into_iter());
    gathering.hear(&search(None, 9), PEER, short).unwrap();
    let all = gathering.finish();
    assert!(all.is_cut_short);
    assert_eq!(all.into_earlier(&member("sn1")).silent, [member("sn1")]);
}

#[test]
fn each_expected_supernode_is_heard_once_and_the_rest_are_named() {
    let (question, confused, stranger) = (search(None, 9), Key([3; 32]), Key([4; 32]));
    let others = [(PEER, member("sn2")), (confused, member("sn3"))];
    let mut gathering = Gathering::new(current(hits(&[])), others.into_iter());
    for (from, path) in [(PEER, "a"), (PEER, "again"), (stranger, "unasked")] {
        gathering
            .hear(&question, from, current(hits(&[hit(path, 1, &[])])))
            .unwrap();
    }
    assert_refused(
        gathering.hear(&question, confused, current(Answer::Located(None))),
        "another kind",
    );
    let gathered = gathering.finish().gathered;
    assert_eq!(gathered.silent, [member("sn3")]);
    assert_hits(gathered.answer, &[hit("a", 1, &[])], false);
}
