//! Machines whose addresses change, and addresses that lead nowhere.

use std::net::UdpSocket;
use std::process::Command;

use phera_testnet::Line;
use phera_wire::{Error, Ticket};

use crate::http::Web;
use crate::process::Process;
use crate::support::{EXECUTABLE, eventually, noise, texts, wait_for_progress};
use crate::{SHARED, on_wan};

const PAIR: &str = r#"
supernode = [{ name = "sn1", org = "o" }]
node = [{ name = "alice", org = "o" }, { name = "bob", org = "o" }]
"#;
const MACHINES: &[&str] = &["sn1", "alice", "bob"];

#[test]
fn gets_and_puts_go_on_when_either_end_moves_and_are_charged_once() {
    let (net, wan) = on_wan(PAIR, MACHINES);
    let metered = "access { permit get limit 2 uses per day by subject  permit put }";
    let bytes = net.publish("alice", "x", 1 << 20, metered);
    wan.set_line("bob", Line::new(3_000, 20)).unwrap();
    for mover in ["bob", "alice"] {
        let get = net.spawn(&format!("bob: get alice@o/x -o ~/{mover}"));
        wait_for_progress(&net, "bob");
        wan.renumber(mover).unwrap();
        get.finish().unwrap().into_json().unwrap();
        assert!(net.read(mover) == bytes);
    }
    net.fails(4, "2 uses per", "bob: get alice@o/x -o ~/third");

    net.write("new", noise("new", 1 << 20));
    let put = net.spawn("bob: put alice@o/x ~/new");
    wait_for_progress(&net, "alice");
    wan.renumber("bob").unwrap();
    assert_eq!(put.finish().unwrap().into_json().unwrap()["version"], 2);
    // It went on from where it was.
    let counter = r#"phera_transfer_bytes_total{direction="received"}"#;
    let received = wan.inside("alice", || Ok(Web::of(&net, "alice").metric(counter)));
    assert!(received.unwrap() < f64::from(9 << 17));
}

#[test]
fn a_relayed_host_is_reached_after_each_of_many_moves() {
    let relayed = PAIR.replace(r#""alice","#, r#""alice", settings = { direct = false },"#);
    let (net, wan) = on_wan(&relayed, MACHINES);
    let bytes = net.publish("alice", "x", 1000, SHARED);
    net.gets("bob", "alice@o/x", &bytes);
    // A relay keeps five reservations for one member.
    for _ in 0..6 {
        wan.renumber("alice").unwrap();
        net.until("alice: search", |_| true);
        net.gets("bob", "alice@o/x", &bytes);
    }
}

#[test]
fn a_relayed_get_waits_for_a_host_that_is_between_networks() {
    let relayed = PAIR.replace(r#""alice","#, r#""alice", settings = { direct = false },"#);
    let (net, wan) = on_wan(&relayed, MACHINES);
    let bytes = net.publish("alice", "x", 1 << 20, SHARED);
    let get = net.spawn("bob: get alice@o/x -o ~/got --limit-rate 400KB");
    wait_for_progress(&net, "bob");
    wan.set_apart("alice", true).unwrap();
    // Each waits three seconds or more for a supernode. Together they outlast a host's restart.
    for _ in 0..5 {
        net.exits(5, "alice: search");
    }
    wan.renumber("alice").unwrap();
    wan.set_apart("alice", false).unwrap();
    get.finish().unwrap().into_json().unwrap();
    assert!(net.read("got") == bytes);
}

#[test]
fn a_relay_is_reached_at_whichever_of_its_addresses_works() {
    let (net, wan) = on_wan(
        r#"
        [[supernode]]
        name = "sn1"
        org = "a"
        settings = { listen = "/ip4/0.0.0.0/tcp/4710", advertise = ["/ip4/10.78.200.1/tcp/4710", "/ip4/10.78.1.1/tcp/4710"] }
        [[supernode]]
        name = "sn2"
        org = "b"
        [[node]]
        name = "alice"
        org = "a"
        settings = { direct = false }
        [[node]]
        name = "bob"
        org = "b"
        "#,
        &["sn1", "sn2", "alice", "bob"],
    );
    assert_eq!(wan.address("sn1").unwrap().to_string(), "10.78.1.1");
    let bytes = net.publish("alice", "x", 1000, SHARED);
    net.gets("bob", "alice@a/x", &bytes);
}

#[test]
fn loopback_is_not_given_out_and_a_network_on_one_laptop_outlives_its_move() {
    let (net, wan) = on_wan(r#"supernode = [{ name = "sn1", org = "o" }]"#, &["sn1"]);
    let ticket = net.ticket("sn1: invite alice");
    let listed = ticket.parse::<Ticket>().unwrap().addresses;
    assert_eq!(listed, texts(&net.ok("sn1: status")["addresses"]));
    assert!(
        listed.len() == 1 && listed[0].starts_with("/ip4/10.78."),
        "{listed:?}"
    );

    let beside_it = || {
        net.ok(&format!("alice: join {ticket}"));
        net.start("alice")
    };
    wan.inside("sn1", beside_it).unwrap();
    net.stop("alice").unwrap();
    wan.renumber("sn1").unwrap();
    wan.inside("sn1", || net.start("alice")).unwrap();
    net.ok("alice: search");
}

#[test]
fn a_node_attaches_although_its_first_nameserver_is_dead() {
    let (net, wan) = on_wan(
        r#"supernode = [{ name = "sn1", org = "o" }]"#,
        &["sn1", "bob"],
    );
    let ip = wan.address("sn1").unwrap();
    let status = net.ok("sn1: status");
    let named = texts(&status["addresses"])[0].replace(&format!("ip4/{ip}"), "dns/sn.o.test");
    net.stop("sn1").unwrap();
    let advertise = format!("advertise = '{named}'\n");
    net.supernode("sn1")
        .home()
        .add_settings(&advertise)
        .unwrap();
    net.start("sn1").unwrap();

    let nameserver = wan.inside("sn1", || UdpSocket::bind((ip, 53)).map_err(Error::failed));
    std::thread::spawn(move || answer_with(&nameserver.unwrap(), ip.octets()));
    net.write(
        "resolv.conf",
        format!("nameserver 10.78.200.1\nnameserver {ip}\n"),
    );
    std::os::unix::fs::symlink(EXECUTABLE, net.path("phera-node")).unwrap();
    let [servers, program] = ["resolv.conf", "phera-node"].map(|it| net.path(it));
    let script = format!(
        "mount --bind {0} /etc/resolv.conf; {1} --dir {2} join {3}; exec {1} --dir {2} run",
        servers.display(),
        program.display(),
        net.node("bob").dir().display(),
        net.ticket("sn1: invite bob"),
    );
    let mut command = Command::new("unshare");
    command.args(["--mount", "sh", "-ec", &script]);
    let _daemon = wan
        .inside("bob", || Ok(Process::start(&mut command)))
        .unwrap();
    eventually("it has started", || net.run("bob: status").code == 0);
    net.ok("bob: search");
}

/// A nameserver that gives every name this IPv4 address, and no other.
fn answer_with(socket: &UdpSocket, ip: [u8; 4]) {
    let mut query = [0; 512];
    while let Ok((_, asker)) = socket.recv_from(&mut query) {
        let name_length = query[12..].iter().position(|it| *it == 0).unwrap();
        let question = &query[12..][..name_length + 5];
        let wants_ipv4 = question.ends_with(&[0, 1, 0, 1]);
        let header = [
            query[0],
            query[1],
            0x81,
            0x80,
            0,
            1,
            0,
            wants_ipv4.into(),
            0,
            0,
            0,
            0,
        ];
        let mut reply = [&header, question].concat();
        if wants_ipv4 {
            reply.extend([0xc0, 12, 0, 1, 0, 1, 0, 0, 0, 60, 0, 4].iter().chain(&ip));
        }
        socket.send_to(&reply, asker).unwrap();
    }
}
