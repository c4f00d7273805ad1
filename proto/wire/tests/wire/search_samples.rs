//! A sample of each call that carries a search or a folder's file names, for `format-2.txt`.

use phera_wire::message::*;
use phera_wire::*;

use crate::cast::*;
use crate::fixtures::Sample;
use crate::growth::extended;

fn inquiry() -> Inquiry {
    let query = Query {
        nonce: [1; 16],
        via: key(SUPERNODE),
        asked: NOW,
        sources: None,
        acting: Acting::default(),
        question: Question::Search(Search {
            words: vec!["rain*".into()],
            limit: 9,
            ..Search::default()
        }),
    };
    Inquiry {
        query: sign(OTHER, &query),
        asker: None,
    }
}

pub(crate) fn search_samples() -> Vec<Sample> {
    let files = vec![MatchingFiles::new(item(), 2, ["a/rain.csv".into()], 300)];
    let answer = Answer::Hits {
        hits: Vec::new(),
        more: true,
    };
    let own = AnswerV2::new(answer.clone(), files.clone());
    let silent = Vec::new();
    let outdated = vec!["sn2@vu".parse().unwrap()];
    let all = GatheredV2::new(Gathered { answer, silent }, files, outdated);
    let mut directory = DirectoryNames::new("a".into());
    directory.add("rain.csv");
    let blob = manifest().blob();
    [
        extended(InquiryV2::new(inquiry()), all),
        extended(AskV2::new(inquiry()), own.clone()),
        extended(DeliverV2::new(inquiry().id(), Ok(own)), ()),
        extended(WantedNames::default(), vec![(item(), blob)]),
        extended(FileNames::new(item(), blob, 3, true, vec![directory]), true),
    ]
    .concat()
}

#[test]
fn the_mark_for_indexing_keeps_its_name_and_is_not_shown() {
    let marked = Attrs::default().indexing_files(true);
    assert_eq!(
        marked,
        Attrs::from_pairs(["phera·index-files=true"]).unwrap()
    );
    marked.check(Manifest::RESERVED_ATTRS).unwrap();
    assert_eq!(marked.to_json().to_string(), "{}");
}

#[test]
fn a_hits_paths_are_capped_in_number_and_in_bytes() {
    let kept = |length| MatchingFiles::new(item(), 1, vec!["x".repeat(length); 500], 500).paths;
    assert_eq!((kept(10).len(), kept(4096).len()), (100, 4));
}
