//! `phera-testnet` with `--released`.

use std::fs;

use serde_json::{Value, json};

use crate::support::{Detached, testnet};
use crate::{PAIR, RELEASED, THIS_VERSION, released_folder, row};

#[test]
fn up_starts_on_the_release_and_upgrade_moves_one_member() {
    let scratch = tempfile::tempdir().unwrap();
    let (dir, topology) = (scratch.path().join("net"), scratch.path().join("pair.toml"));
    fs::write(&topology, PAIR).unwrap();
    let released = released_folder();
    let [dir, topology, released] = [&dir, &topology, &released].map(|it| it.to_str().unwrap());
    let _down = Detached(dir);
    let run = |args: &[&str]| testnet(&[args, &["--dir", dir]].concat());
    let releases = |status: Value| {
        ["sn1", "ann", "bob"].map(|name| row(&status["members"], name)["release"].clone())
    };
    let old = RELEASED.version();

    assert_eq!(run(&["up", topology, "--released", topology]).0, 2);
    assert_eq!(
        releases(run(&["up", topology, "--released", released]).1),
        [old; 3]
    );
    assert_eq!(run(&["upgrade", "ann"]).0, 0);
    assert_eq!(run(&["upgrade", "nobody"]).0, 3);

    assert_eq!(run(&["down"]).0, 0);
    assert_eq!(run(&["up", "--released", released]).0, 2);
    assert_eq!(releases(run(&["up"]).1), [old, THIS_VERSION, old]);
    assert_eq!(run(&["node", "ann", "status"]).1["release"], THIS_VERSION);
    let (code, status) = run(&["node", "bob", "status"]);
    assert_eq!((code, &status["member"]), (0, &json!("bob@unimi")));
    assert_eq!(status.get("release"), None, "the release shows none");
}
