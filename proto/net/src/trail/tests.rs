use std::fs;
use std::path::PathBuf;

use bytesize::ByteSize;
use phera_wire::message::TrailFilter;

use super::*;

struct Recorder {
    _folder: tempfile::TempDir,
    home: Home,
    settings: Settings,
}

impl Recorder {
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
    let recorder = Recorder::new();
    recorder.run(2);
    assert_eq!(recorder.faults(&[]), []);
    let path = &recorder.segments()[0];
    let sound = fs::read(path).unwrap();
    // Without its last line break, the last checkpoint only repeats what the anchor says.
    for at in (0..sound.len() - 1).step_by(3) {
        let mut altered = sound.clone();
        altered[at] ^= 1;
        fs::write(path, altered).unwrap();
        assert_ne!(recorder.faults(&[]), [], "byte {at}");
    }
}

#[test]
fn a_fault_is_named_with_its_record() {
    let recorder = Recorder::new();
    recorder.run(9);
    let path = &recorder.segments()[0];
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
            assert_eq!(recorder.faults(&[]), [(kind.into(), number)]);
        }
    }
}

#[test]
fn a_restart_does_not_heal_a_cut_or_a_lost_anchor() {
    let recorder = Recorder::new();
    recorder.run(9);
    let path = &recorder.segments()[0];
    let sound = fs::read_to_string(path).unwrap();
    fs::write(path, &sound[..sound.find("\n6 ").unwrap() + 1]).unwrap();
    recorder.run(1);
    assert_eq!(recorder.faults(&[]), [("dropped".into(), 6)]);

    let recorder = Recorder::new();
    recorder.run(2);
    fs::remove_file(recorder.home.path("audit/anchor")).unwrap();
    assert_eq!(recorder.faults(&[]), [("truncated".into(), 0)]);
    recorder.run(0);
    assert_eq!(recorder.faults(&[]), [("gap".into(), 4)]);
}

#[test]
fn a_crash_loses_no_record_and_is_no_fault() {
    let recorder = Recorder::new();
    let trail = recorder.run(1);
    trail.record(&trail.event(Kind::Decision, "unsynced"));
    let path = &recorder.segments()[0];
    fs::write(path, fs::read_to_string(path).unwrap() + "4 torn").unwrap();
    assert_eq!(recorder.faults(&[]), []);
    let trail = recorder.run(0);
    assert_eq!(
        (recorder.faults(&[]), all_events(&trail).len()),
        (vec![], 4)
    );
    assert_eq!(trail.stretches(Cursor::default()).unwrap().1.head.count, 4);
    let sent = trail.stretches(Cursor::default()).unwrap().0;
    assert_eq!(sent.iter().map(|it| it.records.len()).sum::<usize>(), 4);
}

#[test]
fn only_a_witness_shows_that_the_recorder_rewrote_it() {
    let recorder = Recorder::new();
    let witnessed = *recorder.run(3).synced().borrow();
    assert_eq!(recorder.faults(&[witnessed]), []);
    fs::remove_dir_all(recorder.home.path("audit")).unwrap();
    recorder.run(1);
    assert_eq!(recorder.faults(&[]), []);
    assert_eq!(recorder.faults(&[witnessed]), [("truncated".into(), 3)]);
    recorder.run(5);
    assert_eq!(recorder.faults(&[witnessed]), [("rewritten".into(), 4)]);
}

#[test]
fn retention_is_no_fault_and_deleting_a_segment_is() {
    let mut recorder = Recorder::new();
    recorder.settings.audit_max_size = ByteSize(16_000);
    recorder.run(0);
    fs::write(recorder.home.path("audit/0000000002.trail"), "").unwrap();
    let trail = recorder.run(199);
    assert!(trail.is_backed_up());
    let kept: u64 = recorder
        .segments()
        .iter()
        .map(|it| it.metadata().unwrap().len())
        .sum();
    let verdict = trail.verify(Ok(Vec::new())).unwrap();
    assert!(kept <= 16_000 && verdict.intact && verdict.expired > 100);
    assert_eq!(verdict.expired + all_events(&trail).len() as u64, 201);
    fs::remove_file(&recorder.segments()[0]).unwrap();
    assert_eq!(
        recorder.faults(&[]),
        [("dropped".into(), verdict.expired + 1)]
    );
}

#[test]
fn age_deletes_only_what_has_been_handed_in() {
    let recorder = Recorder::new();
    recorder.run(2);
    let trail = recorder.run(2);
    let old = fs::File::options()
        .write(true)
        .open(&recorder.segments()[0]);
    old.unwrap().set_modified(std::time::UNIX_EPOCH).unwrap();
    for (cursor, left) in [
        (Cursor::default(), 6),
        (trail.stretches(Cursor::default()).unwrap().1, 3),
    ] {
        trail.keep_from(cursor.position);
        trail.sync().unwrap();
        assert_eq!(
            (all_events(&trail).len(), recorder.faults(&[])),
            (left, vec![])
        );
    }
}

#[test]
fn a_damaged_stretch_is_not_handed_in_and_holds_up_no_other() {
    let recorder = Recorder::new();
    let trail = recorder.run(8);
    let path = &recorder.segments()[0];
    let text = fs::read_to_string(path).unwrap();
    fs::write(path, text.replace(r#""detail":"1""#, r#""detail":"x""#)).unwrap();
    let (stretches, cursor) = trail.stretches(Cursor::default()).unwrap();
    let spans = stretches
        .iter()
        .map(|it| (it.after.count, it.records.len()));
    assert_eq!(spans.collect::<Vec<_>>(), [(0, 1), (5, 4)]);
    assert!(trail.stretches(cursor).unwrap().0.is_empty());
}
