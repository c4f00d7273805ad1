//! Publishing a folder over HTTP, as the page does.

use std::fs;
use std::io::Write;
use std::net::TcpStream;

use serde_json::{Value, json};

use crate::PAIR;
use crate::http::Web;
use crate::support::{Net, eventually, files_under};

fn file(path: &str, bytes: &[u8]) -> Vec<u8> {
    let line = json!({ "path": path, "size": bytes.len(), "modified": 1_000_000_000_000_i64 });
    [format!("{line}\n").as_bytes(), bytes].concat()
}

fn upload(web: &Web, entries: &[Vec<u8>]) -> Value {
    let reply = web.call("POST /uploads/folder", &[], &entries.concat());
    json!({ "upload": reply.json(200)["upload"], "name": "trial" })
}

fn waiting_files(net: &Net) -> Option<usize> {
    let files = files_under(&net.node("alice").dir().join("scratch"));
    files.ok().map(|it| it.len())
}

#[test]
fn an_uploaded_folder_is_published_as_the_command_would_publish_it() {
    let net = Net::new(PAIR);
    let alice = Web::of(&net, "alice");
    let key = fs::read(net.node("bob").dir().join("member.key")).unwrap();
    let request = upload(
        &alice,
        &[
            file(".pheraignore", b"*.tmp"),
            file("raw/a.csv", b"milan"),
            file("raw/a.tmp", b"draft"),
            file("notes.txt", &key),
            b"{\"path\": \"empty\"}\n".to_vec(),
        ],
    );
    let rehearsed = alice.post("/publish/dry-run", request.clone()).json(200);
    assert_eq!(rehearsed["paths"], json!([".pheraignore", "raw/a.csv"]));
    let published = alice.post("/publish", request).json(200);
    assert_eq!(published["skipped"][0]["path"], "notes.txt");
    assert_eq!([&published["files"], &published["excluded"]], [2, 1]);
    eventually("the upload is deleted", || waiting_files(&net) == Some(0));

    net.ok("alice: get trial -o ~/copy");
    let copy = net.path("copy");
    assert!(copy.join("empty").is_dir());
    assert_eq!(fs::read(copy.join("raw/a.csv")).unwrap(), b"milan");
    let modified = copy.join("raw/a.csv").metadata().unwrap().modified();
    let since = modified.unwrap().duration_since(std::time::UNIX_EPOCH);
    assert_eq!(since.unwrap().as_secs(), 1_000_000_000);
}

#[test]
fn a_state_folder_and_a_broken_ignore_file_are_refused() {
    let net = Net::new(PAIR);
    let alice = Web::of(&net, "alice");
    let state = ["member", "node.redb", "web.token"].map(|name| file(name, b"x"));
    alice
        .post("/publish", upload(&alice, &state))
        .fails(400, "the upload is a member's own folder");
    let request = upload(&alice, &[file("raw/.pheraignore", b"[a-")]);
    let error = alice.post("/publish", request).json(400)["error"]["message"].to_string();
    assert!(error.starts_with("\"raw/.pheraignore, line 1"), "{error}");
}

#[test]
fn an_upload_that_is_refused_discarded_or_broken_off_leaves_nothing() {
    let net = Net::new(PAIR);
    let alice = Web::of(&net, "alice");
    let escaping = [file("a", b"x"), file("../../member.key", b"x")].concat();
    alice
        .call("POST /uploads/folder", &[], &escaping)
        .fails(400, "not a path inside");
    assert_eq!(waiting_files(&net), Some(0));

    let request = upload(&alice, &[file("a", b"x")]);
    assert_eq!(waiting_files(&net), Some(1));
    let unwanted = json!({ "upload": request["upload"] });
    alice.post("/uploads/discard", unwanted).json(200);
    assert_eq!(waiting_files(&net), Some(0));
    alice.post("/publish", request).fails(404, "expired");

    // It ends between two entries, where a smaller folder would end too.
    let mut client = TcpStream::connect(&alice.origin["http://".len()..]).unwrap();
    let head = format!(
        "POST /api/v1/uploads/folder HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {}\r\n\
         Content-Length: 1000\r\n\r\n",
        alice.token
    );
    let start = [head.into_bytes(), file("a", b"x")].concat();
    client.write_all(&start).unwrap();
    eventually("a file has arrived", || waiting_files(&net) == Some(1));
    drop(client);
    eventually("it is deleted", || waiting_files(&net) == Some(0));
}
