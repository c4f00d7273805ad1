//! Founding, inviting, joining and renewing.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use serde_json::json;

use crate::support::{Net, eventually, files_under};
use crate::{OPEN, PAIR};

const LOOPBACK: &str = "--listen /ip4/127.0.0.1/tcp/0";

#[test]
fn a_network_is_built_by_hand_and_its_keys_stay_private() {
    let net = Net::empty();
    net.ok(&format!("sn1: init --network trial --org unimi {LOOPBACK}"));
    net.fails(
        2,
        "already belongs",
        "sn1: init --network other --org unimi",
    );
    net.fails(5, "run --detach", "sn1: invite alice");
    net.start("sn1").unwrap();

    let printed = net
        .supernode("sn1")
        .command()
        .args(["invite", "sn2", "--supernode", "--org", "vu"])
        .output()
        .unwrap();
    let ticket = String::from_utf8(printed.stdout).unwrap();
    assert_eq!(
        ticket.split_whitespace().count(),
        1,
        "only the ticket is printed"
    );
    net.fails(2, "phera-supernode join", &format!("alice: join {ticket}"));
    net.ok(&format!("sn2: join {ticket}"));
    net.start("sn2").unwrap();

    net.enrol(
        "sn1",
        "alice",
        "--attr zip=00184 --attr level=2 --attr lab=a --attr lab=b --attr ok=true --role staff",
    );
    net.enrol("sn2", "bob", "");
    ["alice", "bob"]
        .iter()
        .for_each(|node| drop(net.start(node).unwrap()));
    let status = net.ok("alice: status");
    assert_eq!(
        (&status["member"], &status["supernode"]),
        (&json!("alice@unimi"), &json!("sn1@unimi"))
    );
    assert_eq!(
        status["attrs"],
        json!({ "zip": "00184", "level": 2, "lab": ["a", "b"], "ok": true })
    );
    let bytes = net.publish("alice", "x", 10, OPEN);
    net.gets("bob", "alice@unimi/x", &bytes);

    let files = files_under(net.dir()).unwrap();
    let keys: Vec<_> = files
        .iter()
        .filter(|file| file.extension().is_some_and(|end| end == "key"))
        .collect();
    assert_eq!(keys.len(), 5);
    for key in keys {
        assert_eq!(
            fs::metadata(key).unwrap().permissions().mode() & 0o777,
            0o600
        );
        let text = fs::read_to_string(key).unwrap();
        let secret = phera_net::read_key(key).unwrap().secret();
        for other in files
            .iter()
            .filter(|file| *file != key && file.is_file())
            .map(|file| fs::read(file).unwrap())
        {
            assert!(
                other != text.as_bytes() && !other.windows(32).any(|window| window == secret),
                "{key:?} was copied"
            );
        }
    }
}

#[test]
fn a_ticket_works_once_whole_and_in_time() {
    let net = Net::new(PAIR);
    let ticket = net.ticket("sn1: invite carol");
    net.fails(
        2,
        "cut short",
        &format!("carol: join {}", &ticket[..ticket.len() - 3]),
    );
    let racing: Vec<_> = (0..4)
        .map(|n| net.spawn(&format!("carol{n}: join {ticket}")))
        .collect();
    let mut codes: Vec<_> = racing
        .into_iter()
        .map(|join| join.finish().unwrap().code)
        .collect();
    codes.sort();
    assert_eq!(codes, [0, 4, 4, 4]);
    net.fails(4, "already been used", &format!("dave: join {ticket}"));
    net.fails(2, "already a member", "sn1: invite carol");

    let expired = net.ticket("sn1: invite erin --expires 0s");
    net.fails(4, "expired", &format!("erin: join {expired}"));
    let cancelled = net.ticket("sn1: invite frank");
    net.ok("sn1: revoke frank");
    net.fails(
        4,
        "does not know this ticket",
        &format!("frank: join {cancelled}"),
    );
}

#[test]
fn a_supernode_vouches_only_within_its_certificate() {
    let net =
        Net::new(r#"supernode = [{ name = "sn1", org = "unimi" }, { name = "sn2", org = "vu" }]"#);
    net.fails(4, "may not vouch", "sn2: invite eve --org unimi");
    net.fails(4, "may not vouch", "sn1: invite eve --org vu");
    net.fails(4, "root key", "sn2: invite sn3 --supernode --org acme");
    net.fails(2, "reserved", "sn2: invite eve --attr org=unimi");
    net.fails(2, "reserved", "sn2: invite eve --attr free=999");

    net.ok("sn1: certify sn2 --only-attrs country --only-roles guest");
    net.ok("sn2: invite eve --attr country=NL --role guest");
    net.fails(
        4,
        "attribute \"clearance\"",
        "sn2: invite eve --attr clearance=9",
    );
    net.fails(4, "role \"admin\"", "sn2: invite eve --role admin");
}

#[test]
fn the_root_key_can_be_kept_elsewhere() {
    let net = Net::new(PAIR);
    fs::rename(
        net.supernode("sn1").dir().join("root.key"),
        net.path("root.key"),
    )
    .unwrap();
    net.kill("sn1").unwrap();
    net.start("sn1").unwrap();
    net.enrol("sn1", "carol", "");
    net.write("network", "# nothing yet");
    net.fails(4, "--root-key", "sn1: policy set ~/network");
    net.ok("sn1: policy set ~/network --root-key ~/root.key");

    let ticket = net.ticket("sn1: invite sn2 --supernode --org purdue --root-key ~/root.key");
    fs::remove_file(net.path("root.key")).unwrap();
    net.ok(&format!("sn2: join {ticket}"));
    net.start("sn2").unwrap();
    assert_eq!(net.ok("sn2: status")["policy_version"], 1);
}

#[test]
fn credentials_renew_by_themselves_even_after_running_out() {
    let net = Net::new(&format!("settings = {{ credential_life = '4s' }}\n{PAIR}"));
    let bytes = net.publish("alice", "x", 10, OPEN);
    let first = net.ok("bob: status")["credential_expires"].clone();
    net.until("bob: status", |status| {
        status["credential_expires"] != first
    });

    net.kill("bob").unwrap();
    net.until("sn1: members", |members| {
        members["members"][1]["status"] == "expired"
    });
    net.start("bob").unwrap();
    eventually("bob reads again", || {
        net.run("bob: get alice@unimi/x -o ~/got").code == 0
    });
    assert_eq!(net.read("got"), bytes);
}

#[test]
fn clocks_may_differ_by_seconds_and_say_so_beyond_that() {
    let net = Net::new(
        r#"
        supernode = [{ name = "sn1", org = "unimi", settings = { grant_life = "8s" } }]
        node = [
          { name = "alice", org = "unimi", settings = { clock_offset = "12s" } },
          { name = "bob", org = "unimi", settings = { clock_offset = "-12s" } },
        ]
        "#,
    );
    let bytes = net.publish("alice", "x", 10, OPEN);
    net.gets("bob", "alice@unimi/x", &bytes);

    net.kill("bob").unwrap();
    fs::write(
        net.node("bob").dir().join("settings.toml"),
        "clock_offset = '-10m'",
    )
    .unwrap();
    assert!(net.start("bob").unwrap().warnings[0].contains("the clocks are"));
    net.fails(5, "the clocks are", "bob: search");
}

#[test]
fn a_folder_and_a_port_serve_one_daemon() {
    let net = Net::new(PAIR);
    net.fails(1, "already running", "alice: run --detach");
    let taken = net.ok("sn1: status")["addresses"][0].clone();
    net.fails(
        1,
        "the port is in use",
        &format!(
            "sn2: init --network n --org o --listen {}",
            taken.as_str().unwrap()
        ),
    );
    net.kill("bob").unwrap();
    fs::write(
        net.node("bob").dir().join("settings.toml"),
        format!("listen = {taken}"),
    )
    .unwrap();
    assert!(
        net.start("bob")
            .unwrap_err()
            .message
            .contains("the port is in use")
    );
}

#[test]
fn names_and_ipv6_work_as_addresses() {
    let net = Net::empty();
    let has_ipv6 = std::net::TcpListener::bind("[::1]:0").is_ok();
    let port = phera_net::address::with_kept_port("/ip4/127.0.0.1/tcp/0")
        .unwrap()
        .rsplit('/')
        .next()
        .unwrap()
        .to_owned();
    net.ok(&format!("sn1: init --network n --org unimi --listen /ip4/127.0.0.1/tcp/{port} --advertise /dns4/localhost/tcp/{port}"));
    net.start("sn1").unwrap();
    let ticket = net.ticket("sn1: invite alice");
    net.node("alice").home().create().unwrap();
    net.node("alice")
        .home()
        .add_settings("relay = false\n")
        .unwrap();
    net.ok(&format!(
        "alice: join {ticket} {}",
        if has_ipv6 {
            "--listen /ip6/::1/tcp/0"
        } else {
            LOOPBACK
        }
    ));
    net.enrol("sn1", "bob", "");
    ["alice", "bob"]
        .iter()
        .for_each(|node| drop(net.start(node).unwrap()));
    let bytes = net.publish("alice", "x", 10, OPEN);
    net.gets("bob", "alice@unimi/x", &bytes);
}
