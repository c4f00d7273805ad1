//! New work, with each member in each position, whatever release it is on by then.

use serde_json::{Value, json};

use crate::contents::publish;
use crate::network::{NETWORK_POLICY, OUTSIDER, STAFF, SUPERNODES, assert_refused, get, only_at};
use crate::support::{Net, items, texts};
use crate::{RELEASED, short};

/// Three rotations of the staff put every mix of old and new in the positions of owner, host and
/// reader, over the steps at which one and then two of them are upgraded.
pub(crate) fn exchange(net: &Net, step: usize) {
    std::thread::scope(|scope| {
        for first in 0..STAFF.len() {
            let [owner, host, reader] = [0, 1, 2].map(|at| STAFF[(first + at) % STAFF.len()]);
            scope.spawn(move || share_and_withdraw(net, step, owner, host, reader));
        }
    });
    admit_and_revoke(net, step);
    suspend_and_resume_a_card(net);
}

fn share_and_withdraw(net: &Net, step: usize, owner: &str, host: &str, reader: &str) {
    let name = format!("{}-{step}", short(owner));
    let item = format!("{owner}/{name}");
    let as_owner = |line: &str| net.ok(&format!("{}: {line}", short(owner)));
    let policy = |access: &str| format!("access {{ {access} }} {}", only_at(host));

    let via = format!("--attr via={}", short(host));
    publish(
        net,
        short(owner),
        &name,
        "first",
        &policy("permit get, put"),
        &via,
    );
    let placed = as_owner(&format!("place {name} --replicas 1"));
    assert_eq!(placed["hosts"], json!([host]));
    let (bytes, got) = get(net, reader, &item);
    assert_eq!((&bytes[..], &got["hosts"]), (&b"first"[..], &json!([host])));

    net.write(&name, "second");
    let put = net.ok(&format!("{}: put {item} ~/{name}", short(reader)));
    assert!(texts(&put["hosts"]).contains(&host), "{put:#}");
    assert_eq!(get(net, OUTSIDER, &item).0, b"second");

    let only_outsider = format!("permit get when subject.name == {OUTSIDER:?}");
    net.write(&name, policy(&only_outsider));
    let tightened = as_owner(&format!("policy set ~/{name} --item {name}"));
    assert_reached_the_supernodes(&tightened);
    assert_refused(net, 3, reader, &item);
    assert_eq!(
        get(net, OUTSIDER, &format!("{item} --version 1")).0,
        b"first"
    );

    as_owner(&format!("remove {name}"));
    net.until(&format!("{}: ls", short(host)), |held| {
        !items(held).contains(&item.as_str())
    });
}

/// A newcomer gets its access from a new network policy, and loses it to a revocation. The steps
/// vary its release, who invites it and who revokes it.
fn admit_and_revoke(net: &Net, step: usize) {
    const FILE: &str = "ann@unimi/trial/visits.csv";
    let (guest, role) = (format!("guest{step}"), format!("visitor{step}"));
    let [inviter, revoker] = [step, step + 1].map(|at| SUPERNODES[at % SUPERNODES.len()]);
    let root_key = net.supernode("sn1").dir().join("root.key");
    let as_root = format!("--root-key '{}'", root_key.display());

    let release = step.is_multiple_of(2).then_some(&*RELEASED);
    net.set_release(&guest, release).unwrap();
    net.enrol(inviter, &guest, &format!("--role {role}"));
    let member = net.start(&guest).unwrap().member;
    assert_refused(net, 3, &guest, FILE);

    net.write(
        "network",
        format!("{NETWORK_POLICY} role {role:?} inherits \"staff\""),
    );
    net.ok(&format!("{revoker}: policy set ~/network {as_root}"));
    assert_eq!(get(net, &guest, FILE).0, b"second");

    let revoked = net.ok(&format!("{revoker}: revoke {member} {as_root}"));
    assert_reached_the_supernodes(&revoked);
    assert_refused(net, 4, &guest, FILE);
    net.stop(&guest).unwrap();
}

/// A node that has just moved back to its own supernode may be named as `unreached` by the one
/// that it left, although it has the change.
#[track_caller]
fn assert_reached_the_supernodes(change: &Value) {
    let mut unreached = texts(&change["unreached"]).into_iter().map(short);
    assert!(!unreached.any(|it| SUPERNODES.contains(&it)), "{change:#}");
}

/// That the card works again is left to the next check of the contents.
fn suspend_and_resume_a_card(net: &Net) {
    net.ok("sn1: card suspend spare");
    assert_refused(net, 4, OUTSIDER, "bob@vu/notes --card ~/spare.card");
    net.ok("sn1: card resume spare");
}
