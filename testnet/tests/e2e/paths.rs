//! Addresses of every kind, a supernode that moves, and what `doctor` says of each path. The
//! privileged tests add firewalls, real proxies and real lines.

use std::fs;
use std::io::{Read, Write};
use std::net::{Ipv6Addr, TcpListener, TcpStream};

use phera_net::address::{listening, with_kept_port};
use serde_json::Value;

use crate::support::{Net, eventually, texts};
use crate::{OPEN, PAIR};

fn free_port() -> u16 {
    let kept = with_kept_port("/ip4/127.0.0.1/tcp/0").unwrap();
    listening(&kept).unwrap().port()
}

fn restart(net: &Net, supernode: &str, settings: &str) {
    net.stop(supernode).unwrap();
    fs::write(
        net.supernode(supernode).home().path("settings.toml"),
        settings,
    )
    .unwrap();
    net.start(supernode).unwrap();
}

/// The step at which the path to `address` fails, or `ok`.
fn outcome_at(diagnosis: &Value, address: &str) -> String {
    let mut checks = diagnosis["checks"].as_array().unwrap().iter();
    let check = checks.find(|it| it["address"] == address);
    let check = check.unwrap_or_else(|| panic!("{address} is not in {diagnosis:#}"));
    check["step"].as_str().unwrap_or("ok").to_owned()
}

#[test]
fn a_supernode_listens_on_ipv4_and_ipv6_with_one_port() {
    let (net, port) = (Net::empty(), free_port());
    net.ok(&format!(
        "sn1: init --network n --org o --listen /ip4/0.0.0.0/tcp/{port} --listen /ip6/::/tcp/{port} \
         --advertise /ip4/127.0.0.1/tcp/{port}"
    ));
    net.start("sn1").unwrap();
    net.enrol("sn1", "bob", "");
    net.start("bob").unwrap();
    net.ok("bob: search");
    if TcpListener::bind((Ipv6Addr::LOCALHOST, 0)).is_ok() {
        net.ok(&format!("bob: reconnect [::1]:{port}"));
    }
}

#[test]
fn reconnect_finds_a_lone_supernode_that_has_moved() {
    let (net, port) = (Net::new(PAIR), free_port());
    let bytes = net.publish("alice", "x", 100, OPEN);
    assert_eq!(net.ok("bob: reconnect")["supernode"], "sn1@unimi");
    // What it gives out leads nowhere, as behind a forwarded port, so only the typed address works.
    let settings =
        format!("listen = '/ip4/127.0.0.1/tcp/{port}'\nadvertise = '/ip4/127.0.0.1/tcp/1'");
    restart(&net, "sn1", &settings);
    net.fails(5, "no supernode will take", "bob: reconnect");

    net.fails(2, "not an address", "bob: reconnect somewhere");
    net.fails(5, "cannot reach", "bob: reconnect 127.0.0.1:1");
    let status = net.ok("alice: status");
    let a_node = texts(&status["addresses"])[0];
    net.fails(2, "not a supernode", &format!("bob: reconnect {a_node}"));

    net.ok(&format!("alice: reconnect 127.0.0.1:{port}"));
    net.ok(&format!("bob: reconnect /ip4/127.0.0.1/tcp/{port}"));
    net.stop("bob").unwrap();
    net.start("bob").unwrap();
    net.gets("bob", "alice@unimi/x", &bytes);
}

#[test]
fn a_network_on_websockets_alone_works_also_through_its_relay() {
    let net = Net::new(
        r#"
        supernode = [
          { name = "sn1", org = "a", settings = { listen = "/dns/localhost/tcp/0/tls/ws" } },
          { name = "sn2", org = "b", voter = true, settings = { listen = "/ip4/127.0.0.1/tcp/0/ws" } },
        ]
        node = [{ name = "alice", org = "a", settings = { direct = false } }, { name = "bob", org = "b" }]
        "#,
    );
    let metered = "access { permit get limit 10 MB per day by subject }";
    let bytes = net.publish("alice", "x", 3 << 20, metered);
    assert_eq!(net.gets("bob", "alice@a/x", &bytes)["relayed"], 3 << 20);

    let status = net.ok("sn2: status");
    let plain = listening(texts(&status["addresses"])[0]).unwrap();
    let (mut browser, mut reply) = (TcpStream::connect(plain).unwrap(), String::new());
    browser
        .write_all(b"GET / HTTP/1.1\r\nHost: sn2\r\n\r\n")
        .unwrap();
    browser.read_to_string(&mut reply).unwrap();
    assert!(reply.starts_with("HTTP/1.1 426"), "{reply}");
}

#[test]
fn a_certificate_that_cannot_be_used_is_refused_at_the_start() {
    let net = Net::empty();
    net.ok("sn1: init --network n --org o --listen /ip4/127.0.0.1/tcp/0/tls/ws");
    let home = net.supernode("sn1").home().clone();
    home.add_settings("tls_cert = 'chain.pem'\ntls_key = 'key.pem'\n")
        .unwrap();
    net.fails(2, "`tls_cert`: cannot read", "sn1: run");
    fs::write(home.path("chain.pem"), "not a certificate").unwrap();
    net.fails(2, "holds no certificate", "sn1: run");
}

#[test]
fn doctor_names_the_step_at_which_each_path_fails() {
    let (net, port) = (Net::new(PAIR), free_port());
    let status = net.ok("alice: status");
    let paths = [
        (format!("/ip4/127.0.0.1/tcp/{port}"), "ok"),
        ("/dns6/127-0-0-1..invalid/tcp/1".into(), "name"),
        ("/ip4/127.0.0.1/tcp/1".into(), "route"),
        (format!("/ip4/127.0.0.1/tcp/{port}/tls/ws"), "tls"),
        (texts(&status["addresses"])[0].into(), "identity"),
    ];
    // A name is not loopback, and would be given out alone. So it is tried apart.
    for names_only in [false, true] {
        let tried = paths.iter().filter(|it| (it.1 == "name") == names_only);
        let advertised = Vec::from_iter(tried.clone().map(|it| &it.0));
        restart(
            &net,
            "sn1",
            &format!("listen = '{}'\nadvertise = {advertised:?}", paths[0].0),
        );
        let found = net.exits(names_only.into(), "sn1: doctor");
        for (address, step) in tried {
            assert_eq!(outcome_at(&found, address), *step, "{found:#}");
        }
    }

    restart(&net, "sn1", &format!("listen = '{}'", paths[0].0));
    net.ok(&format!("bob: reconnect {}", paths[0].0));
    net.stop("bob").unwrap();
    let settings = net.node("bob").home().path("settings.toml");
    for (line, step) in [
        ("proxy = 'http://127.0.0.1:1'", "proxy"),
        ("clock_offset = '5m'", "clock"),
    ] {
        fs::write(&settings, line).unwrap();
        assert_eq!(outcome_at(&net.exits(1, "bob: doctor"), &paths[0].0), step);
    }
}

#[test]
fn a_running_get_goes_on_after_its_reader_has_slept() {
    let net = Net::new(PAIR);
    let bytes = net.publish("alice", "x", 1 << 20, OPEN);
    let get = net.spawn("bob: get alice@unimi/x -o ~/got --limit-rate 400KB");
    crate::support::wait_for_progress(&net, "bob");
    net.pause("bob").unwrap();
    eventually("its peers have dropped it", || {
        let members = net.ok("sn1: members");
        let mut rows = members["members"].as_array().unwrap().iter();
        net.ok("alice: status")["sending"] == 0
            && rows.any(|it| it["member"] == "bob@vu" && it["status"] != "online")
    });
    net.resume("bob").unwrap();
    get.finish().unwrap().into_json().unwrap();
    assert!(net.read("got") == bytes);
}

#[test]
fn a_host_cannot_have_its_readers_call_a_web_server() {
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = server.local_addr().unwrap().port();
    let advertised = format!("'/ip4/127.0.0.1/tcp/{port}/x-parity-ws/%2Fadmin'");
    let net = Net::new(PAIR);
    let bytes = net.publish("alice", "x", 10, OPEN);
    net.stop("alice").unwrap();
    let home = net.node("alice").home().clone();
    home.add_settings(&format!("advertise = {advertised}\n"))
        .unwrap();
    net.start("alice").unwrap();
    assert_eq!(net.gets("bob", "alice@unimi/x", &bytes)["relayed"], 10);
    server.set_nonblocking(true).unwrap();
    assert!(server.accept().is_err());
}
