//! Backups that the release wrote, restored by this one.

use std::fs;

use crate::contents::{Contents, verify_disk};
use crate::network::{self, SUPERNODES};
use crate::support::{Net, texts};
use crate::{OPEN, RELEASED, mixed};

pub(crate) fn lose(net: &Net, member: &str) {
    net.kill(member).unwrap();
    fs::remove_dir_all(net.dir().join(member)).unwrap();
}

#[test]
fn a_whole_network_comes_back_from_released_backups() {
    let net = network::released();
    let mut contents = Contents::make(&net);
    for member in network::members() {
        net.ok(&format!("{member}: backup ~/{member}.backup"));
    }
    network::members().for_each(|member| lose(&net, member));

    for member in network::members() {
        net.set_release(member, None).unwrap();
        let is_voter = SUPERNODES.contains(&member);
        let option = if is_voter { "--all-voters-lost" } else { "" };
        net.ok(&format!("{member}: restore ~/{member}.backup {option}"));
        net.start(member).unwrap();
    }
    network::settle(&net);
    // A backup holds no replicas, so the network makes them again.
    for (owner, item, wanted) in [
        ("ann", "trial", 2),
        ("ann", "books", 1),
        ("bob", "notes", 1),
    ] {
        net.until(&format!("{owner}: status {item}"), |replicas| {
            texts(&replicas["hosts"]).len() == wanted
        });
    }
    contents.check(&net);
    network::members().for_each(|member| verify_disk(&net, member));
}

#[test]
fn a_backup_taken_before_the_first_start_is_still_the_releases() {
    let net = mixed(crate::PAIR, &["sn1", "ann", "bob"]);
    let bytes = net.publish("ann", "x", 50_000, OPEN);
    for member in ["sn1", "ann"] {
        net.stop(member).unwrap();
        net.set_release(member, None).unwrap();
        net.ok(&format!("{member}: backup ~/{member}.backup"));
        lose(&net, member);
        net.set_release(member, Some(&RELEASED)).unwrap();
        net.ok(&format!("{member}: restore ~/{member}.backup"));
        net.start(member).unwrap();
    }
    net.until("bob: search", |found| found["items"][0].is_object());
    net.gets("bob", "ann@unimi/x", &bytes);
}
