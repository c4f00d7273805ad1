//! The HTTP API. The pages have tests of their own, in `testnet/tests/browser`.

use std::fs;
use std::io::Write;
use std::net::{TcpListener, TcpStream};

use serde_json::{Value, json};

use crate::http::{Web, fetch, send};
use crate::support::{Net, eventually, files_under, items, noise, texts};
use crate::{OPEN, PAIR, consortium};

#[test]
fn only_the_token_opens_the_api_and_only_from_here() {
    let net = Net::new(PAIR);
    let other = Web::of(&net, "bob");
    for who in ["alice", "sn1"] {
        let web = Web::of(&net, who);
        assert!(web.origin.starts_with("http://127.0.0.1:"));
        assert!(
            !web.get("/status")
                .json(200)
                .to_string()
                .contains(&web.token)
        );

        let description = web.get("/openapi.json").json(200);
        let paths = description["paths"].as_object().unwrap();
        assert!(paths.len() > 5);
        let wrong = format!("Bearer {}", other.token);
        for (path, methods) in paths {
            for method in methods.as_object().unwrap().keys() {
                let (method, url) = (method.to_uppercase(), web.url(path));
                send(&method, &url, &[], &[]).fails(401, "status");
                send(&method, &url, &[("authorization", &wrong)], &[]).fails(401, "token");
            }
        }
        let status = |header| web.call("GET /status", &[header], &[]);
        status(("host", "phera.example")).fails(403, "Host");
        status(("origin", "http://phera.example")).fails(403, "other sites");
        status(("origin", &other.origin)).fails(403, "other sites");
        status(("origin", &web.origin)).json(200);
        send("GET", &web.login, &[("host", "phera.example")], &[]).fails(403, "Host");
        fetch(&web.url("/metrics")).fails(401, "token");
        let (_, metrics_token) = web.metrics.split_once("token=").unwrap();
        fetch(&web.url(&format!("/login?token={metrics_token}"))).fails(401, "token");
    }
}

#[test]
fn one_cookie_jar_serves_several_daemons_and_a_browser_gets_no_cookie() {
    let net = Net::new(PAIR);
    let webs = ["alice", "bob", "sn1"].map(|who| Web::of(&net, who));
    let cookies = webs.each_ref().map(|web| {
        let reply = fetch(&web.login);
        assert_eq!(reply.status, 303);
        let cookie = reply.header("set-cookie").split(';').next().unwrap();
        assert!(!cookie.contains(&web.token));
        cookie.to_owned()
    });
    let status =
        |web: &Web, jar: &str| send("GET", &web.url("/api/v1/status"), &[("cookie", jar)], &[]);
    let members = webs
        .each_ref()
        .map(|web| status(web, &cookies.join("; ")).json(200));
    assert_eq!(
        members.map(|it| it["member"].clone()),
        ["alice@unimi", "bob@vu", "sn1@unimi"]
    );
    status(&webs[0], &cookies[1]).fails(401, "token");

    let browser = send(
        "GET",
        &webs[0].login,
        &[("sec-fetch-dest", "document")],
        &[],
    );
    assert_eq!((browser.status, browser.header("set-cookie")), (303, ""));
    let (_, session) = browser.header("location").split_once("#session=").unwrap();

    // The token outlives the process, and a session does not.
    net.ok("alice: stop");
    net.start("alice").unwrap();
    let again = Web::of(&net, "alice");
    assert_eq!(again.token, webs[0].token);
    let stale = [("authorization", &*format!("Bearer {session}"))];
    send("GET", &again.url("/api/v1/status"), &stale, &[]).fails(401, "token");
    fetch(&again.url(&format!("/login?token={session}"))).fails(401, "token");
}

#[test]
fn the_api_says_what_the_command_line_says() {
    let net = consortium("");
    net.publish("alice", "a b/é.csv", 1000, OPEN);
    net.publish("alice", "secret", 10, "");
    net.ok("alice: place 'a b/é.csv' --replicas 1");
    let item = "item=alice%40unimi/a+b/%C3%A9.csv";
    for (who, path, command) in [
        ("alice", "/items", "ls"),
        ("alice", "/usage", "usage"),
        ("alice", "/policy?item=secret", "policy show --item secret"),
        (
            "bob",
            "/search?word=a&word=csv&where=size+%3E+5",
            "search a csv --where 'size > 5'",
        ),
        (
            "bob",
            &format!("/replicas?{item}"),
            "status 'alice@unimi/a b/é.csv'",
        ),
        (
            "bob",
            &format!("/versions?{item}"),
            "versions 'alice@unimi/a b/é.csv'",
        ),
        ("sn1", "/members", "members"),
        ("sn1", "/cards", "card list"),
        (
            "sn1",
            "/audit/reconcile?since=1h",
            "audit reconcile --since 1h",
        ),
        ("sn1", "/audit?until=2020-01-01", "audit --until 2020-01-01"),
        ("sn1", "/walls", "walls --matrix"),
    ] {
        let expected = net.ok(&format!("{who}: {command}"));
        assert_eq!(Web::of(&net, who).get(path).json(200), expected, "{path}");
    }

    let bob = Web::of(&net, "bob");
    let hidden = bob.get("/explain?item=alice@unimi/secret").json(404);
    assert_eq!(hidden, net.exits(3, "bob: explain alice@unimi/secret"));
    bob.get("/search?where=size+%3E").fails(400, "1:");
    bob.get("/search?limit=0").fails(400, "limit");
    bob.get("/search?words=a")
        .fails(400, "unknown field `words`");
    bob.get("/replicas").fails(400, "missing field `item`");
    bob.get("/nothing").fails(404, "openapi.json");
    bob.get("/remove?item=x").fails(405, "GET");
    bob.call("POST /remove", &[], b"{").fails(400, "not valid");
    bob.post("/get", json!({ "item": "x", "output": "/x" }))
        .fails(400, "unknown field");
}

#[test]
fn the_description_is_whole() {
    fn check_references(value: &Value, whole: &Value) {
        if let Some(path) = value["$ref"].as_str() {
            assert!(whole.pointer(&path[1..]).is_some(), "{path} leads nowhere");
        }
        let fields = value.as_object().into_iter().flat_map(|it| it.values());
        let inside = fields.chain(value.as_array().into_iter().flatten());
        inside.for_each(|value| check_references(value, whole));
    }

    let net = Net::new(PAIR);
    for who in ["alice", "sn1"] {
        let web = Web::of(&net, who);
        let description = web.get("/openapi.json").json(200);
        check_references(&description, &description);
        let described = description["components"]["schemas"]["Status"]["properties"].as_object();
        let status = web.get("/status").json(200);
        assert!(
            described
                .unwrap()
                .keys()
                .eq(status.as_object().unwrap().keys())
        );
    }
}

#[test]
fn bytes_go_in_and_out_and_never_as_a_page() {
    let net = Net::new(PAIR);
    let (alice, bob) = (Web::of(&net, "alice"), Web::of(&net, "bob"));
    let bytes = [b"<script>alert(1)</script>", &noise("page", 3 << 20)[..]].concat();
    let upload = alice.call("POST /uploads", &[], &bytes).json(200)["upload"].clone();
    let name = "a\";é.html";
    let publish = |policy| {
        let request =
            json!({ "upload": upload, "name": name, "attrs": ["year=2026"], "policy": policy });
        alice.post("/publish", request)
    };
    let as_download = alice.url(&format!("/download/{}", upload.as_str().unwrap()));
    fetch(&as_download).fails(404, "expired");
    publish("access {").fails(400, "line 1");
    assert_eq!(publish(OPEN).json(200)["size"], bytes.len());
    publish(OPEN).fails(404, "send the file again");
    let scratch = net.node("alice").dir().join("scratch");
    eventually("the upload is deleted", || {
        files_under(&scratch).is_ok_and(|it| it.is_empty())
    });
    assert_eq!(
        items(&net.ok("bob: search --where 'year == 2026'")).len(),
        1
    );

    let got = bob.post("/get", json!({ "item": format!("alice@unimi/{name}") }));
    let file = fetch(&bob.url(got.json(200)["url"].as_str().unwrap()));
    assert!(file.body == bytes);
    for (header, value) in [
        ("content-type", "application/octet-stream"),
        (
            "content-disposition",
            "attachment; filename*=UTF-8''a%22%3B%C3%A9.html",
        ),
        ("content-security-policy", "default-src 'none'; sandbox"),
        ("x-content-type-options", "nosniff"),
    ] {
        assert_eq!(file.header(header), value);
    }

    net.write("folder/inner/notes", "inside");
    net.ok("alice: publish ~/folder");
    bob.post("/get", json!({ "item": "alice@unimi/folder" }))
        .fails(404, "folder");
    let got = alice.post("/get", json!({ "item": "folder" })).json(200);
    assert_eq!(got["path"], "folder.tar");
    let archive = fetch(&alice.url(got["url"].as_str().unwrap())).body;
    let archive = String::from_utf8_lossy(&archive);
    assert!(archive.contains("folder/inner/notes") && archive.contains("inside"));
}

#[test]
fn a_get_shows_progress_and_ends_with_its_client() {
    let net = Net::new(&format!("settings = {{ upload_limit = '200 KB' }}\n{PAIR}"));
    net.publish("alice", "short", 500_000, OPEN);
    net.publish("alice", "long", 60_000_000, OPEN);
    let bob = Web::of(&net, "bob");
    let follow = [("accept", "application/x-ndjson")];
    let reply = bob.call("POST /get", &follow, br#"{"item": "alice@unimi/short"}"#);
    let lines = reply.text().lines().map(serde_json::from_str::<Value>);
    let lines: Vec<_> = lines.map(Result::unwrap).collect();
    assert_eq!(lines[0]["progress"]["total"], 500_000);
    assert_eq!(lines.last().unwrap()["result"]["size"], 500_000);

    net.until("alice: status", |status| status["sending"] == 0);
    let mut client = TcpStream::connect(&bob.origin["http://".len()..]).unwrap();
    let body = r#"{"item": "alice@unimi/long"}"#;
    let (token, length) = (&bob.token, body.len());
    let head =
        format!("Host: localhost\r\nAuthorization: Bearer {token}\r\nContent-Length: {length}");
    write!(client, "POST /api/v1/get HTTP/1.1\r\n{head}\r\n\r\n{body}").unwrap();
    net.until("alice: status", |status| status["sending"] == 1);
    drop(client);
    net.until("alice: status", |status| status["sending"] == 0);
}

#[test]
fn a_draft_policy_is_checked_and_tried_before_it_is_set() {
    let net = Net::new(PAIR);
    net.publish("alice", "x", 10, "");
    let alice = Web::of(&net, "alice");
    let draft = |policy: &str| json!({ "policy": policy, "item": "x" });
    let problem =
        |policy| alice.post("/policy/check", draft(policy)).json(200)["problems"][0].clone();
    let typo = problem("access {\n  permit gte\n}");
    assert_eq!((&typo["line"], &typo["column"]), (&json!(2), &json!(10)));
    assert!(
        problem("hosting { permit }")["message"]
            .to_string()
            .contains("node's own policy")
    );

    let policy = r#"access { permit "near" get when "researcher" in subject.roles and item.size == 10
                             while subject.clearance >= 2 }"#;
    let would = |reader| {
        let tried = alice.post(
            "/policy/try",
            json!({ "draft": draft(policy), "reader": reader }),
        );
        tried.json(200)["permitted"].as_bool().unwrap()
    };
    assert!(would("bob@vu,role=researcher,clearance=2"));
    assert!(!would("bob@vu,role=researcher,clearance=1"));
    assert!(!would("bob@vu,clearance=2"));
    net.set_policy("alice", r#"serving { permit when subject.org != "vu" }"#);
    assert!(!would("bob@vu,role=researcher,clearance=2"));

    alice.post("/policy", draft(OPEN)).json(200);
    assert_eq!(net.ok("alice: policy show --item x")["policy"], OPEN);
}

#[test]
fn the_console_invites_amends_and_revokes_but_never_uses_the_root_key() {
    let net = Net::new(PAIR);
    let console = Web::of(&net, "sn1");
    let carol = json!({ "member": "carol@unimi", "attrs": ["country=IT"], "roles": ["staff"] });
    let ticket = console.post("/invite", carol).json(200)["ticket"].clone();
    net.ok(&format!("carol: join {}", ticket.as_str().unwrap()));
    net.start("carol").unwrap();
    let change = json!({ "member": "carol@unimi", "roles": ["admin"] });
    console.post("/amend", change).json(200);
    net.until("carol: status", |status| {
        texts(&status["roles"]) == ["admin", "staff"]
    });
    console
        .post("/revoke", json!({ "member": "carol@unimi" }))
        .json(200);
    net.fails(4, "revoked", "carol: search");
    console
        .post("/invite", json!({ "member": "dan@acme" }))
        .fails(403, "acme");
}

#[test]
fn the_web_setting_moves_it_or_turns_it_off() {
    let net = Net::new(PAIR);
    let settings = net.node("bob").dir().join("settings.toml");
    let set = |web: &str| {
        net.ok("bob: stop");
        fs::write(&settings, format!("web = {web:?}")).unwrap();
    };
    set("0.0.0.0:0");
    net.fails(2, "not on loopback", "bob: run --detach");
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    set(&taken.local_addr().unwrap().to_string());
    net.fails(1, "set `web` in", "bob: run --detach");
    set("off");
    net.start("bob").unwrap();
    assert_eq!(net.ok("bob: status")["web"], Value::Null);
}
