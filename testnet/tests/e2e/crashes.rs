//! Kills, damaged state and missing disks.

use std::fs;

use phera_net::db::{Batch, Db, Table};
use serde_json::json;

use crate::support::{Net, eventually, items, log_of, noise, texts, wait_for_progress};
use crate::{OPEN, PAIR, consortium, placed_at};

#[test]
fn a_kill_during_publish_loses_nothing_acknowledged_and_leaves_no_debris() {
    let net = Net::new(PAIR);
    let bytes = noise("big", 24 << 20);
    net.write("big", &bytes);
    // Killed once the copy has begun, once it is in the store, and once it is acknowledged.
    for (name, stage) in [("a", "incoming"), ("b", "blobs"), ("c", "done")] {
        let before = net.stored_files("alice");
        let mut publish = net.spawn(&format!("alice: publish ~/big --name {name}"));
        let is_at_stage = |file: &std::path::PathBuf| {
            !before.contains(file) && file.components().any(|part| part.as_os_str() == stage)
        };
        while !publish.has_finished() && !net.stored_files("alice").iter().any(is_at_stage) {
            std::thread::yield_now();
        }
        net.kill("alice").unwrap();
        let was_acknowledged = publish.finish().unwrap().code == 0;
        net.start("alice").unwrap();
        let held = net.ok("alice: ls");
        let is_held = items(&held).contains(&format!("alice@unimi/{name}").as_str());
        assert!(is_held || !was_acknowledged && stage != "done");
        assert_eq!(net.stored_files("alice").len(), 2 * items(&held).len());
        if is_held {
            net.gets("alice", name, &bytes);
        }
    }
}

#[test]
fn a_kill_of_any_party_during_place_ends_in_a_whole_replica() {
    let net = consortium("download_limit = '2MB', repair_grace = '1s'");
    for (round, victim) in ["h1", "alice", "sn2", "sn1"].into_iter().enumerate() {
        let bytes = net.publish("alice", victim, 3 << 20, &placed_at(&["h1"]));
        let place = net.spawn(&format!("alice: place {victim} --replicas 1"));
        wait_for_progress(&net, "h1");
        net.kill(victim).unwrap();
        drop(place);
        net.start(victim).unwrap();
        net.until(&format!("alice: status {victim}"), |status| {
            status["hosts"] == json!(["h1@vu"])
        });
        eventually("nothing is left over", || {
            net.stored_files("h1").len() == 2 * (round + 1)
        });
        assert!(
            net.stored_files("h1")
                .iter()
                .any(|file| fs::read(file).unwrap() == bytes)
        );
    }
}

#[test]
fn a_copy_that_was_broken_off_and_made_elsewhere_is_cleared() {
    let net = consortium("download_limit = '2MB', repair_grace = '1s'");
    net.publish("alice", "x", 3 << 20, &placed_at(&["h1"]));
    let place = net.spawn("alice: place x --replicas 1");
    wait_for_progress(&net, "h1");
    net.kill("h1").unwrap();
    assert_eq!(place.finish().unwrap().code, 6);
    net.set_policy("alice --item x", &placed_at(&["h3"]));
    net.until("alice: status x", |status| {
        texts(&status["hosts"]) == ["h3@unimi"]
    });
    net.start("h1").unwrap();
    eventually("the partial copy is gone", || {
        net.stored_files("h1").is_empty()
    });
}

#[test]
fn a_store_that_has_vanished_stops_the_daemon_and_loses_nothing() {
    let net = Net::new(PAIR);
    let bytes = net.publish("alice", "x", 100, OPEN);
    let store = net.node("alice").dir().join("store");
    let unmount = || {
        fs::rename(&store, net.path("away"))
            .and_then(|()| fs::create_dir(&store))
            .unwrap()
    };
    let mount = || fs::rename(net.path("away"), &store).unwrap();

    unmount();
    net.fails(5, "", "bob: get alice@unimi/x -o ~/got");
    net.fails(1, "is missing", "alice: publish ~/source --name y");
    net.kill("alice").unwrap();
    assert!(
        net.start("alice")
            .unwrap_err()
            .message
            .contains("mount its disk")
    );
    mount();
    net.start("alice").unwrap();
    net.gets("bob", "alice@unimi/x", &bytes);
}

#[test]
fn damaged_missing_or_newer_state_is_reported_and_never_reset() {
    let net = Net::new(PAIR);
    let bytes = net.publish("alice", "x", 100, OPEN);
    for name in ["alice", "sn1"] {
        let home = net.member(name).unwrap().home().clone();
        net.ok(&format!("{name}: stop"));
        let (path, sound) = (
            home.database_path(),
            fs::read(home.database_path()).unwrap(),
        );
        let refuses = |words: &str| {
            let error = net
                .member(name)
                .map_or_else(Err, |_| net.start(name))
                .unwrap_err();
            assert!(error.message.contains(words), "{name}: {error}");
        };
        let mut flipped = sound.clone();
        let mentions = sound
            .windows(5)
            .enumerate()
            .filter(|(_, window)| window == b"unimi");
        mentions.for_each(|(at, _)| flipped[at] ^= 1);
        for damaged in [
            Vec::new(),
            noise("junk", sound.len()),
            sound[..sound.len() / 2].to_vec(),
            flipped,
        ] {
            fs::write(&path, &damaged).unwrap();
            refuses("is damaged");
            assert_eq!(fs::metadata(&path).unwrap().len(), damaged.len() as u64);
        }

        fs::write(&path, &sound).unwrap();
        let mut newer = Batch::default();
        newer.put(&Table::new("format"), &(), &(phera_net::db::FORMAT + 1));
        Db::open(&path).unwrap().commit(&newer).unwrap();
        refuses("upgrade phera");

        fs::remove_file(&path).unwrap();
        net.fails(1, "is missing", &format!("{name}: run --detach"));
        fs::write(&path, &sound).unwrap();
        net.start(name).unwrap();
    }
    net.gets("bob", "alice@unimi/x", &bytes);
}

#[test]
fn sigterm_shuts_down_cleanly() {
    let net = Net::new(PAIR);
    net.publish("alice", "x", 8 << 20, OPEN);
    let get = net.spawn("bob: get alice@unimi/x -o ~/out --limit-rate 200KB");
    wait_for_progress(&net, "bob");
    assert_eq!(net.down().unwrap(), 3);
    assert_eq!(get.finish().unwrap().code, 5);
    for member in net.members() {
        assert!(log_of(&member).trim_end().ends_with("stopped"));
        assert!(!member.dir().join("control.sock").exists());
    }
}
