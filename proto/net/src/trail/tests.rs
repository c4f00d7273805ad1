use std::fs;
use std::path::PathBuf;

use bytesize::ByteSize;
use phera_wire::message::TrailFilter;

use super::*;

struct Keeper {
    _folder: tempfile::TempDir,
    home: Home,
    settings: Settings,
}

impl Keeper {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let home = Home::at(Program::Node, folder.path().into());
        home.identity_or_new().unwrap();
        Self {
            _folder: folder,
            home,
            settings: Settings::default(),
        }
    }

    fn network(&self) -> NetworkId {
        NetworkId::of(Default::default())
    }

    /// Starts, which is a record too, and records this many searches.
    fn run(&self, searches: usize) -> Arc<Trail> {
        let me = (&"a@b".parse().unwrap(), &self.home.identity().unwrap());
        let trail = Trail::open(&self.home, &self.settings, me, self.network()).unwrap();
        for number in 0..searches {
            trail.record(&trail.event(Kind::Decision, "search").saying(number));
            if number % 4 == 3 {
                trail.sync().unwrap();
            }
        }
        trail.sync().unwrap();
        trail
    }

    fn segments(&self) -> Vec<PathBuf> {
        let files = Files::new(&self.home, Default::default());
        let segments = files.segments().unwrap();
        segments.into_iter().map(|it| files.path(it)).collect()
    }

    fn faults(&self, witnessed: &[Head]) -> Vec<(String, u64)> {
        let files = Files::new(&self.home, self.home.identity().unwrap().key());
        let faults = verify::verify(&files, Ok(witnessed.into())).unwrap().faults;
        faults.into_iter().map(|it| (it.kind, it.record)).collect()
    }
}

fn all_events(trail: &Trail) -> Vec<String> {
    let page = trail.page(Default::default(), &TrailFilter::default(), |_| true);
    page.unwrap().0
}

#[test]
fn every_changed_byte_is_found() {
    let keeper = Keeper::new();
    keeper.run(2);
    assert_eq!(keeper.faults(&[]), []);
    let path = &keeper.segments()[0];
    let sound = fs::read(path).unwrap();
    // Without its last line break, the last checkpoint only repeats what the anchor says.
    for at in (0..sound.len() - 1).step_by(3) {
        let mut altered = sound.clone();
        altered[at] ^= 1;
        fs::write(path, altered).unwrap();
        assert_ne!(keeper.faults(&[]), [], "byte {at}");
    }
}

#[test]
fn a_fault_is_named_with_its_record() {
    let keeper = Keeper::new();
    keeper.run(9);
    let path = &keeper.segments()[0];
    let sound = fs::read_to_string(path).unwrap();
    let line_of = |number: u64| {
        let mut lines = sound.split_inclusive('\n');
        lines
            .find(|it| it.starts_with(&format!("{number} ")))
            .unwrap()
    };
    for number in 1..=10 {
        let line = line_of(number);
        let cut = &sound[..sound.find(line).unwrap()];
        for (text, kind) in [
            (
                sound.replace(line, &line.replace("permit", "deny")),
                "altered",
            ),
            (sound.replace(line, ""), "dropped"),
            (cut.to_owned(), "truncated"),
            (cut.to_owned() + &line[..20], "truncated"),
        ] {
            fs::write(path, text).unwrap();
            assert_eq!(keeper.faults(&[]), [(kind.into(), number)]);
        }
    }
}

#[test]
fn a_restart_does_not_heal_a_cut_or_a_lost_anchor() {
    let keeper = Keeper::new();
    keeper.run(9);
    let path = &keeper.segments()[0];
    let sound = fs::read_to_string(path).unwrap();
    fs::write(path, &sound[..sound.find("\n6 ").unwrap() + 1]).unwrap();
    keeper.run(1);
    assert_eq!(keeper.faults(&[]), [("dropped".into(), 6)]);

    let keeper = Keeper::new();
    keeper.run(2);
    fs::remove_file(keeper.home.path("audit/anchor")).unwrap();
    assert_eq!(keeper.faults(&[]), [("truncated".into(), 0)]);
    keeper.run(0);
    assert_eq!(keeper.faults(&[]), [("gap".into(), 4)]);
}

#[test]
fn a_crash_loses_no_record_and_is_no_fault() {
    let keeper = Keeper::new();
    let trail = keeper.run(1);
    trail.record(&trail.event(Kind::Decision, "unsynced"));
    let path = &keeper.segments()[0];
    fs::write(path, fs::read_to_string(path).unwrap() + "4 torn").unwrap();
    assert_eq!(keeper.faults(&[]), []);
    let trail = keeper.run(0);
    assert_eq!((keeper.faults(&[]), all_events(&trail).len()), (vec![], 4));
    assert_eq!(trail.stretches(Cursor::default()).unwrap().1.head.count, 4);
    let sent = trail.stretches(Cursor::default()).unwrap().0;
    assert_eq!(sent.iter().map(|it| it.records.len()).sum::<usize>(), 4);
}

#[test]
fn only_a_witness_shows_that_the_keeper_rewrote_it() {
    let keeper = Keeper::new();
    let witnessed = *keeper.run(3).synced().borrow();
    assert_eq!(keeper.faults(&[witnessed]), []);
    fs::remove_dir_all(keeper.home.path("audit")).unwrap();
    keeper.run(1);
    assert_eq!(keeper.faults(&[]), []);
    assert_eq!(keeper.faults(&[witnessed]), [("truncated".into(), 3)]);
    keeper.run(5);
    assert_eq!(keeper.faults(&[witnessed]), [("rewritten".into(), 4)]);
}

#[test]
fn retention_is_no_fault_and_deleting_a_segment_is() {
    let mut keeper = Keeper::new();
    keeper.settings.audit_max_size = ByteSize(16_000);
    keeper.run(0);
    fs::write(keeper.home.path("audit/0000000002.trail"), "").unwrap();
    let trail = keeper.run(199);
    assert!(trail.is_backed_up());
    let kept: u64 = keeper
        .segments()
        .iter()
        .map(|it| it.metadata().unwrap().len())
        .sum();
    let verdict = trail.verify(Ok(Vec::new())).unwrap();
    assert!(kept <= 16_000 && verdict.intact && verdict.expired > 100);
    assert_eq!(verdict.expired + all_events(&trail).len() as u64, 201);
    fs::remove_file(&keeper.segments()[0]).unwrap();
    assert_eq!(
        keeper.faults(&[]),
        [("dropped".into(), verdict.expired + 1)]
    );
}

#[test]
fn age_deletes_only_what_has_been_handed_in() {
    let keeper = Keeper::new();
    keeper.run(2);
    let trail = keeper.run(2);
    let old = fs::File::options().write(true).open(&keeper.segments()[0]);
    old.unwrap().set_modified(std::time::UNIX_EPOCH).unwrap();
    for (cursor, left) in [
        (Cursor::default(), 6),
        (trail.stretches(Cursor::default()).unwrap().1, 3),
    ] {
        trail.keep_from(cursor.position);
        trail.sync().unwrap();
        assert_eq!(
            (all_events(&trail).len(), keeper.faults(&[])),
            (left, vec![])
        );
    }
}

#[test]
fn a_damaged_stretch_is_not_handed_in_and_holds_up_no_other() {
    let keeper = Keeper::new();
    let trail = keeper.run(8);
    let path = &keeper.segments()[0];
    let text = fs::read_to_string(path).unwrap();
    fs::write(path, text.replace(r#""detail":"1""#, r#""detail":"x""#)).unwrap();
    let (stretches, cursor) = trail.stretches(Cursor::default()).unwrap();
    let spans = stretches
        .iter()
        .map(|it| (it.after.count, it.records.len()));
    assert_eq!(spans.collect::<Vec<_>>(), [(0, 1), (5, 4)]);
    assert!(trail.stretches(cursor).unwrap().0.is_empty());
}
