use phera_wire::message::{DirectoryNames, Hit, MatchingFiles};
use phera_wire::{BlobId, Digest, Key};
use proptest::prelude::*;
use smol_str::SmolStr;

use super::file_index::{FileIndex, NameCaps};
use super::postings::Postings;
use super::words::Words;
use super::{Budget, FileSearch, NamePage, Sought};
use crate::state::fixture::assert_refused;

const SENDER: Key = Key([1; 32]);

fn sought(typed: &str) -> Sought {
    Sought::new(&Vec::from_iter(typed.split(' ').map(String::from)))
}

fn finds(name: &str, typed: &str) -> bool {
    let (mut postings, sought) = (Postings::<SmolStr>::default(), sought(typed));
    for term in Words::of(name).terms() {
        postings.insert(term.into(), 0);
    }
    let mut words = sought.words.iter();
    !sought.is_hopeless
        && words.all(|word| {
            let matches = word.look_up(&postings);
            matches.certain.contains(0)
                || matches.possible.contains(0) && word.is_in(&Words::of(name))
        })
}

/// Each case is a name, the searches that find it, and those that do not.
#[track_caller]
fn assert_found(cases: &[(&str, &[&str], &[&str])]) {
    for (name, finding, missing) in cases {
        for typed in *finding {
            assert!(finds(name, typed), "{typed} should find {name}");
        }
        for typed in *missing {
            assert!(!finds(name, typed), "{typed} should not find {name}");
        }
    }
}

#[test]
fn words_are_found_in_any_script() {
    assert_found(&[
        (
            "reports/Q3_final-2026.csv",
            &["q3", "FINAL", "2026.csv"],
            &["port", "..."],
        ),
        ("café.txt", &["cafe\u{301}", "cafe"], &[]),
        ("Годовой отчёт.pdf", &["ОТЧЁТ", "год*"], &["otchet"]),
        ("ΟΔΟΣ.txt", &["οδός", "ΟΔΟΣ*"], &["odos"]),
        (
            "年度報告書2026.pdf",
            &["報告", "書", "２０２６", "報告*", "書20＊"],
            &["告報", "告報*"],
        ),
        ("患者データ.csv", &["ﾃﾞｰﾀ"], &["テータ"]),
        ("รายงานประจำปี.pdf", &["รายงาน"], &[]),
        ("वार्षिक रिपोर्ट2024.pdf", &["रिपोर्ट", "वार्*"], &["वार"]),
        ("تقرير سنوي.pdf", &["سنوي"], &[]),
        ("연간보고서2024.hwp", &["보고서", "2024"], &[]),
        ("launch🚀.md", &["🚀", "launch"], &[]),
    ]);
}

#[test]
fn a_star_ends_a_beginning() {
    assert_found(&[
        (
            "rainfall.csv",
            &["rain*", "r*", "RAINFALL*", "rain*.csv", "*.csv", "*"],
            &["rain"],
        ),
        (
            "rainfall.csv",
            &["rain** c*", "*rain*"],
            &["fall*", "rainfalls*", "ra*l", "rain *"],
        ),
        (
            "dailyRainfall",
            &["rain*", "dailyr*", "DailyRain*"],
            &["ily*"],
        ),
        (
            "q3_report",
            &["q3_rep*", "Q3Rep*", "q3*", "q3r*"],
            &["q4_rep*", "q3_po*"],
        ),
        ("Łódź", &["lo*", "łó*"], &[]),
        ("2*3", &["2*3"], &[]),
    ]);
}

#[test]
fn a_word_is_found_whole_and_by_its_parts() {
    let report: &[&str] = &[
        "q3",
        "report",
        "Q3Report",
        "q3report",
        "Q3REPORT",
        "q3_report",
    ];
    assert_found(&[
        ("Q3Report", report, &["q4", "q4report", "repo"]),
        ("q3_report", report, &["reportq3"]),
        ("q3report", report, &[]),
        ("MyQ3ReportFinal", report, &[]),
        (
            "report2024",
            &["report", "2024", "report2024", "report-2024"],
            &["202", "report2023"],
        ),
        ("report-2024", &["report2024", "Report2024"], &["report202"]),
        (
            "XMLParser",
            &["xml", "parser", "xmlparser", "XMLPARSER", "XmlParser"],
            &["xmlp"],
        ),
        ("xml_parser", &["XMLParser", "xmlParser"], &[]),
        ("ÉtéÀParis", &["ete", "paris", "eteaparis"], &[]),
        ("ГодовойОтчёт", &["отчет"], &[]),
        // The parts must follow each other.
        ("q1_report_3", &["q1"], &["q3", "Q3Report"]),
        ("a\u{1}b", &["a"], &["ab"]),
    ]);
}

#[test]
fn a_run_of_letters_is_found_in_any_case() {
    assert_found(&[
        (
            "McDonald2024.txt",
            &["McDonald", "mcdonald", "MCDONALD"],
            &["mcdonal"],
        ),
        (
            "DailyRain2024.csv",
            &["dailyrain", "DAILYRAIN", "dailyrain2024"],
            &[],
        ),
        ("2024DailyRain", &["dailyrain", "dailyr*"], &[]),
        ("Q3Report2024", &["q3report", "Q3REPORT"], &[]),
        ("myQ3Report2024", &["q3report", "myq3report", "MYQ3"], &[]),
        (
            "mcdonald_2024",
            &["mcdonald2024", "McDonald2024", "McDonald20*"],
            &[],
        ),
    ]);
}

#[test]
fn latin_letters_that_do_not_decompose_are_found_as_typed() {
    for (fancy, plain) in [
        ("Łódź", "lodz"),
        ("Straße", "strasse"),
        ("Tromsø", "tromso"),
        ("Đakovo", "dakovo"),
        ("Þórður", "thordur"),
        ("Ħamrun", "hamrun"),
        ("Diyarbakır", "diyarbakir"),
        ("İzmir", "izmir"),
        ("Ærø", "aero"),
        ("Ǽǿ", "aeo"),
        ("œuvre", "oeuvre"),
        ("Ŋuorra", "nguorra"),
        ("Ruoŧŧa", "ruotta"),
        ("ƒlorin", "florin"),
        ("Gəncə", "gence"),
        ("Ɗanɓatta", "danbatta"),
        ("Ɔkɛ", "oke"),
        ("Hawaiʻi", "hawaii"),
    ] {
        for fancy in [fancy.into(), fancy.to_uppercase(), fancy.to_lowercase()] {
            assert!(finds(&fancy, plain), "{plain} should find {fancy}");
            assert!(finds(plain, &fancy), "{fancy} should find {plain}");
        }
    }
    assert_found(&[
        ("2×3", &["2"], &["x"]),
        ("ґанок", &[], &["ганок"]),
        ("рак", &[], &["pak", "rak"]),
    ]);
}

/// The runs of letters and digits that the first release indexed and looked up.
fn released_words(text: &str) -> Vec<String> {
    use caseless::Caseless;
    use unicode_normalization::UnicodeNormalization;
    let plain = text.nfkd().default_case_fold().nfkd();
    let folded = String::from_iter(plain.filter(|c| !matches!(c, '\u{300}'..='\u{36f}')).nfc());
    let words = folded.split(|c: char| !c.is_alphanumeric());
    words
        .filter(|it| !it.is_empty())
        .map(String::from)
        .collect()
}

proptest! {
    #[test]
    fn whatever_found_a_name_in_the_first_release_still_does(name in "[abAB12ßłŁéÉΣςᾳǅﬁ²\u{301}_ .]{1,12}") {
        for word in released_words(&name) {
            prop_assert!(finds(&name, &word) && finds(&name, &word.to_uppercase()), "{word}");
        }
    }

    #[test]
    fn typing_capitals_never_finds_less(name in "[abAB1_]{1,7}", typed in "[abAB1]{1,4}\\*?") {
        let in_lower_case = finds(&name, &typed.to_lowercase());
        prop_assert_eq!(finds(&name, &typed.to_uppercase()), in_lower_case);
        prop_assert!(finds(&name, &typed) || !in_lower_case);
    }

    #[test]
    fn a_page_finds_what_a_look_at_each_path_does(
        directories in prop::collection::vec(("[abB1/]{0,4}", prop::collection::vec("[abB1_é]{1,5}", 0..4)), 0..4),
        typed in "[abB1]{1,3}\\*?( [abB1]{1,2})?",
    ) {
        let mut expected = Vec::new();
        for (path, files) in &directories {
            let found = files.iter().filter(|file| typed.split(' ').all(|word| finds(path, word) || finds(file, word)));
            expected.extend(found.map(|file| if path.is_empty() { file.clone() } else { format!("{path}/{file}") }));
        }
        let mut index = FileIndex::default();
        index.add(0, SENDER, page(directories), true).unwrap();
        prop_assert_eq!(matching(&index, 0, &typed), expected);
    }

    #[test]
    fn any_text_can_be_indexed_and_sought(name in "\\PC{0,12}", typed in "\\PC{0,6}") {
        finds(&name, &typed);
    }
}

fn page(directories: impl IntoIterator<Item = (String, Vec<String>)>) -> NamePage {
    let names = |(path, files): (_, Vec<String>)| {
        let mut names = DirectoryNames::new(path);
        files.iter().for_each(|file| names.add(file));
        names
    };
    NamePage::new(&Vec::from_iter(directories.into_iter().map(names))).unwrap()
}

fn numbered(files: std::ops::Range<u32>) -> NamePage {
    let names = files.map(|number| format!("IMG_{number:06}.jpg"));
    page([("photos/2026".into(), names.collect())])
}

fn matching(index: &FileIndex, id: u32, typed: &str) -> Vec<String> {
    let is_candidate = (sought(typed).words.iter()).all(|word| index.candidates(word).contains(id));
    let files = search(index, id, typed, &mut Budget::default()).filter(|_| is_candidate);
    files.map_or_else(Vec::new, |it| it.paths)
}

fn search(index: &FileIndex, id: u32, typed: &str, budget: &mut Budget) -> Option<MatchingFiles> {
    let sought = sought(typed);
    let search = FileSearch {
        pages: index.folder(id)?.pages.clone(),
        words: (0..sought.words.len()).collect(),
        needs_all: true,
    };
    let hit = Hit {
        item: "alice@a/folder".parse().unwrap(),
        version: 1,
        size: 0,
        folder: true,
        attrs: Default::default(),
        hosts: Vec::new(),
    };
    search.run(&sought, &hit, budget)
}

/// Folder 0 has 10,000 scans in ten pages, and folder 1 has one.
fn scans() -> FileIndex {
    let mut index = FileIndex::default();
    for first in (0..10_000).step_by(1000) {
        let names = (first..first + 1000).map(|n| format!("patient_secret_scan_{n}.csv"));
        index
            .add(0, SENDER, page([(String::new(), names.collect())]), false)
            .unwrap();
    }
    let other = page([(String::new(), vec!["patient_scan.csv".into()])]);
    index.add(1, SENDER, other, true).unwrap();
    index
}

#[test]
fn only_the_names_that_are_shown_are_read() {
    let typed = "secretScan patientSecret patientSecretScan secretSc* patientSe* patientSecre*";
    let mut budget = Budget::new(100_000);
    let files = search(&scans(), 0, typed, &mut budget).unwrap();
    assert_eq!(
        (files.paths.len(), files.count, files.is_all_counted),
        (100, 101, false)
    );
    assert!(!budget.is_cut_short());
}

#[test]
fn counting_is_exact_while_its_own_budget_lasts() {
    let (index, mut budget) = (scans(), Budget::new(30_000));
    for is_all_counted in [true, false, false] {
        let files = search(&index, 0, "csv", &mut budget).unwrap();
        assert_eq!(
            (files.paths.len(), files.is_all_counted),
            (100, is_all_counted)
        );
        assert_eq!(files.count == 10_000, is_all_counted);
    }
    assert!(!budget.is_cut_short());
}

#[test]
fn pages_that_lack_a_word_cost_no_postings() {
    let mut budget = Budget::new(20_000);
    let files = search(&scans(), 0, "csv scan9999", &mut budget).unwrap();
    assert_eq!(files.paths, ["patient_secret_scan_9999.csv"]);
    assert!(files.is_all_counted && !budget.is_cut_short());
}

#[test]
fn a_costly_folder_is_cut_short_and_leaves_steps_for_the_next() {
    let (index, mut budget) = (scans(), Budget::default());
    assert_eq!(search(&index, 0, "patientScan", &mut budget), None);
    assert!(!budget.is_cut_short());

    let mut budget = Budget::new(100_000);
    assert_eq!(search(&index, 0, "patientScan", &mut budget), None);
    assert!(budget.is_cut_short());
    assert_eq!(
        search(&index, 1, "patientScan", &mut budget).unwrap().count,
        1
    );
}

#[test]
fn a_hundred_thousand_names_take_little_memory_and_give_it_all_back() {
    let (mut index, blob) = (FileIndex::default(), BlobId(Digest([1; 32])));
    index.expect(7, Some(blob));
    for first in (0..100_000).step_by(20_000) {
        index
            .add(7, SENDER, numbered(first..first + 20_000), false)
            .unwrap();
    }
    assert_eq!(
        matching(&index, 7, "img099999 2026"),
        ["photos/2026/IMG_099999.jpg"]
    );
    assert_eq!(matching(&index, 7, "01999*").len(), 10);
    assert!(index.bytes() < 100_000 * 42, "{}", index.bytes());

    index.expect(7, Some(blob));
    assert!(index.folder(7).is_some(), "the version is the same");
    index.expect(7, Some(BlobId(Digest([2; 32]))));
    assert_eq!(index.bytes(), 0);
    assert!(index.candidates(&sought("img").words[0]).is_empty());
}

#[test]
fn a_page_over_a_cap_is_refused_and_frees_its_folders_room() {
    let (other, mut index) = (Key([2; 32]), FileIndex::default());
    index.add(0, SENDER, numbered(0..100), true).unwrap();
    let one_page = index.bytes();
    index.caps = NameCaps {
        files_a_node: 250,
        bytes_a_node: usize::MAX,
        bytes_in_all: 3 * one_page,
    };
    index.add(1, SENDER, numbered(0..100), false).unwrap();
    assert_refused(
        index.add(1, SENDER, numbered(0..100), true),
        "250 files for one node",
    );
    assert!(index.folder(1).is_none() && index.bytes() == one_page);

    index.add(2, other, numbered(0..100), true).unwrap();
    index.add(3, other, numbered(0..100), true).unwrap();
    assert_refused(
        index.add(1, SENDER, numbered(0..100), true),
        "ask its operator",
    );
    index.caps.bytes_a_node = one_page;
    assert_refused(index.add(1, SENDER, numbered(0..1), true), "for one node");
}

#[test]
fn an_oversized_page_is_refused() {
    let mut many = DirectoryNames::new(String::new());
    (0..40_000).for_each(|_| many.add("x"));
    assert_refused(NamePage::new(&[many]), "too large");
    let long = DirectoryNames::new("x".repeat(2 << 20));
    assert_refused(NamePage::new(&[long]), "too large");
}
