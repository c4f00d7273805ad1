//! Several users on one machine, and a daemon that cannot see their files.

use std::fs;

use crate::support::{EXECUTABLE, Net};
use crate::{OPEN, Undo};

const NETWORK: &str = r#"
supernode = [{ name = "sn1", org = "o" }]
node = [{ name = "alice", org = "o" }]
"#;

/// Gives user 4242 a folder `home` with a node in it. `./as USER ARGS` runs a command on that node.
fn with_users_node(net: &Net) -> Undo {
    // The build folder may be closed to that user.
    fs::copy(EXECUTABLE, net.path("phera-node")).unwrap();
    let folder = net.path("").display().to_string();
    net.write(
        "as",
        format!(
            "#!/bin/sh\nuser=$1; shift\nexec setpriv --reuid $user --regid $user --clear-groups \
             {folder}/phera-node --dir {folder}/home/state \"$@\""
        ),
    );
    let ticket = net.ticket("sn1: invite una");
    net.script(&format!(
        "chmod 755 as . ..; install -d -o 4242 -g 4242 home; ./as 4242 join {ticket}"
    ));
    Undo(format!("{folder}/as 0 stop > /dev/null"))
}

#[test]
fn a_folder_that_root_has_run_in_says_how_to_mend_it() {
    let net = Net::new(NETWORK);
    net.publish("alice", "x", 100, OPEN);
    let _stop = with_users_node(&net);
    net.script_says(
        1,
        "belongs to user 4242; run phera-node as that user",
        "./as 4243 status",
    );
    net.script("./as 0 backup saved; ./as 4242 run --detach; ./as 4242 stop");
    net.script_says(0, "chown -R 4242:4242", "./as 0 run --detach");
    net.script_says(1, "belongs to user root", "./as 4242 status");
    net.script("./as 0 get alice@o/x; ./as 0 stop");

    assert!(
        net.try_script("./as 4242 doctor")
            .stdout
            .contains("chown -R 4242:4242")
    );
    let refusal = net.try_script("./as 4242 run --detach").stderr;
    let mending = refusal
        .split("`sudo ")
        .nth(1)
        .unwrap()
        .split('`')
        .next()
        .unwrap();
    net.script(&format!(
        "{mending}; ./as 4242 run --detach; ./as 4242 get alice@o/x -o home/x; cmp x home/x"
    ));
}

#[test]
fn files_are_read_and_made_as_the_commands_user() {
    let net = Net::new(NETWORK);
    let _stop = with_users_node(&net);
    net.write("secret/set/a", "a");
    net.write("home/set/ok", "ok");
    let made = net.script(
        "./as 4242 run --detach >&2; chmod 700 secret; cd secret
         { ../as 0 publish set; ../as 0 publish set/a; ../as 0 get set -o copy; ../as 0 get a; } >&2
         cmp a copy/a; stat -c %u a copy copy/a | xargs; ls -A | xargs; ls -A ../home/state/staging",
    );
    assert_eq!(made, "0 0 0\na copy set");

    // The user is not in the folder's group, and so could not give a file to it.
    let groups = net.script(
        "install -d -m 2777 -g 5000 team; install -d -m 333 box
         { ./as 4242 get a -o team/a; ./as 4242 get set -o team/new/set; ./as 4242 get a -o box/a; } >&2
         cmp team/a box/a; stat -c %u:%g team/a team/new/set/a | xargs",
    );
    assert_eq!(groups, "4242:5000 4242:5000");

    net.script("mkdir -m 700 home/set/lost+found; install -m 600 /etc/passwd home/set/closed");
    net.script_says(
        6,
        "closed and 1 more: permission denied",
        "./as 4242 publish home/set --name part",
    );
    assert_eq!(
        net.script("./as 4242 get part -o home/part >&2; ls -A home/part"),
        "ok"
    );
    net.script("./as 4242 publish home/set --name part --exclude lost+found --exclude closed");
    net.script_says(2, "ermission denied", "./as 4242 publish home/set/closed");

    // Version 2 lacks nothing that was wanted, and stays however many follow that do.
    net.script(
        "for night in $(seq 11); do ./as 4242 publish home/set --name part || test $? = 6; done",
    );
    net.script("./as 4242 get part --version 2 -o home/complete");
    net.script_says(3, "", "./as 4242 get part --version 3 -o home/aged");
}

#[test]
fn a_daemon_in_a_sandbox_needs_no_sight_of_the_users_files() {
    let net = Net::new(NETWORK);
    net.stop("alice").unwrap();
    let dir = net.node("alice").dir().display().to_string();
    net.write("home/set/a", "a");
    let left = net.script(&format!(
        "unshare -m sh -c 'mount -t tmpfs -o ro none home; phera-node --dir {dir} run --detach' >&2
         trap 'alice stop >&2' EXIT; cd home
         {{ alice publish set; alice publish set/a; alice get set -o copy; alice get a; }} >&2
         cmp a copy/a; ls -A | xargs; ls -A {dir}/staging"
    ));
    assert_eq!(left, "a copy set");
}
