//! `phera-testnet` itself.

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};

use rustix::process::{Pid, Signal, kill_process};

use crate::PAIR;
use crate::support::{Detached, EXECUTABLE, eventually, noise, testnet};

#[test]
fn the_demo_and_the_scenarios_hold() {
    let scratch = tempfile::tempdir().unwrap();
    let file = scratch.path().join("-données 1.bin");
    fs::write(&file, noise("demo", 1_500_000)).unwrap();
    for args in [
        &["demo", "--file", file.to_str().unwrap()][..],
        &["scenario", "owner-death"],
        &["scenario", "repair"],
        &["scenario", "revocation"],
        &["scenario", "academic-vo"],
        &["scenario", "two-seats"],
        &["scenario", "chinese-wall"],
        &["scenario", "spare-card"],
        &["scenario", "library"],
    ] {
        let (code, told) = testnet(args);
        assert!(
            code == 0 && told["steps"].as_array().unwrap().len() >= 4,
            "{args:?}: {told:#}"
        );
    }
}

#[test]
fn the_demo_leaves_no_process_behind_however_it_ends() {
    for signal in [Signal::INT, Signal::KILL] {
        let scratch = tempfile::tempdir().unwrap();
        let mut demo = Command::new(EXECUTABLE)
            .arg("demo")
            .env("TMPDIR", scratch.path())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let mut lines = BufReader::new(demo.stdout.take().unwrap()).lines();
        assert!(lines.next().unwrap().unwrap().contains("are running"));
        let folder = fs::read_dir(scratch.path())
            .unwrap()
            .next()
            .unwrap()
            .unwrap()
            .path();
        let locks = fs::read_dir(&folder)
            .unwrap()
            .filter_map(|member| fs::File::open(member.unwrap().path().join("daemon.lock")).ok());
        let locks: Vec<_> = locks.collect();
        assert_eq!(locks.len(), 11);

        kill_process(Pid::from_child(&demo), signal).unwrap();
        demo.wait().unwrap();
        eventually("every daemon has gone", || {
            locks.iter().all(|lock| lock.try_lock_shared().is_ok())
        });
        assert_eq!(folder.exists(), signal == Signal::KILL);
    }
}

#[test]
fn up_kill_start_and_down_work_in_a_long_folder() {
    let scratch = tempfile::tempdir().unwrap();
    let (dir, topology) = (
        scratch.path().join("d".repeat(150)),
        scratch.path().join("topology.toml"),
    );
    let (dir, topology) = (dir.to_str().unwrap(), topology.to_str().unwrap());
    let utf16 = [0xfeff]
        .into_iter()
        .chain(PAIR.replace('\n', "\r\n").encode_utf16())
        .flat_map(u16::to_be_bytes)
        .collect::<Vec<_>>();
    fs::write(topology, utf16).unwrap();
    let _down = Detached(dir);
    let running = || {
        let members = testnet(&["--dir", dir, "status"]).1["members"].clone();
        members
            .as_array()
            .unwrap()
            .iter()
            .filter(|member| member["running"] == true)
            .count()
    };

    assert_eq!(
        (testnet(&["up", topology, "--dir", dir]).0, running()),
        (0, 3)
    );
    assert!(Path::new(dir).join("alice/member.key").exists());
    for args in [
        ["node", "alice", "status", "--dir", dir],
        ["--dir", dir, "node", "alice", "status"],
        ["node", "alice", "--dir", dir, "status"],
    ] {
        assert_eq!(testnet(&args).1["member"], "alice@unimi");
    }
    assert_eq!(
        testnet(&["supernode", "sn1", "members", "--dir", dir]).1["members"][1]["member"],
        "bob@vu"
    );
    assert_eq!(
        testnet(&["node", "bob", "get", "alice@unimi/none", "--dir", dir]).0,
        3
    );
    assert_eq!(
        (testnet(&["kill", "alice", "--dir", dir]).0, running()),
        (0, 2)
    );
    assert_eq!(
        (testnet(&["start", "alice", "--dir", dir]).0, running()),
        (0, 3)
    );
    assert_eq!(testnet(&["kill", "nobody", "--dir", dir]).0, 3);
    assert_eq!((testnet(&["down", "--dir", dir]).0, running()), (0, 0));
    assert_eq!((testnet(&["up", "--dir", dir]).0, running()), (0, 3));
}

#[test]
fn a_faulty_topology_starts_nothing() {
    let scratch = tempfile::tempdir().unwrap();
    let (dir, file) = (
        scratch.path().join("net"),
        scratch.path().join("topology.toml"),
    );
    for (addition, words) in [
        (
            "[[node]]\nname = 'a'\norg = 'o'\natrs = {}",
            "did you mean `attrs`",
        ),
        (
            "[settings]\nrepair_grase = '3s'",
            "did you mean `repair_grace`",
        ),
        ("[settings]\nrepair_grace = 'soon'", "not a length of time"),
        ("[[node]]\nname = 'SN1'\norg = 'o'", "two members"),
        ("[[node]]\nname = '../a'\norg = 'o'", "not a valid name"),
        (
            "[[node]]\nname = 'a'\norg = 'o'\nsupernode = 'sn9'",
            "no supernode sn9",
        ),
        (
            "[[node]]\nname = 'a'\norg = 'o'\npolicy = 'hosting { permitt }'",
            "permit",
        ),
    ] {
        fs::write(
            &file,
            format!("[[supernode]]\nname = 'sn1'\norg = 'o'\n{addition}"),
        )
        .unwrap();
        let (code, report) =
            testnet(&["up", file.to_str().unwrap(), "--dir", dir.to_str().unwrap()]);
        assert!(
            code == 2 && report["error"]["message"].as_str().unwrap().contains(words),
            "{report:#}"
        );
        assert!(!dir.exists());
    }
}

#[test]
fn the_transfer_benchmark_gives_the_rates_that_scripts_read() {
    let (code, report) = testnet(&["bench", "transfer", "--size", "3", "--rounds", "1"]);
    assert_eq!(code, 0, "{report}");
    for rate in ["get_mib_s", "bare_stream_mib_s"] {
        assert!(report[rate].as_f64().is_some_and(|it| it > 0.0), "{report}");
    }
}

#[test]
fn the_reading_benchmark_runs() {
    let line = "bench reading --size 1 --files 3 --rounds 1";
    let (code, report) = testnet(&Vec::from_iter(line.split(' ')));
    assert_eq!(code, 0, "{report:#}");
    assert!(report["ls_ms"].as_f64() > Some(0.0) && report["cat_mib_s"].as_f64() > Some(0.0));
}
