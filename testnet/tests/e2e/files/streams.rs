//! Pipes, the umask, Ctrl-Z and logs: the command behaves as `cp` does.

use crate::support::{Net, eventually};
use crate::{OPEN, PAIR};

#[test]
fn pipes_and_standard_streams_are_read_and_written() {
    let net = Net::new(PAIR);
    net.write("open", "access { permit get, put }");
    net.script(
        "seq 200000 > rows; mkfifo fifo; ln -s /proc/self/fd/1 link
         cat rows | alice publish - --name piped --policy open
         bob get alice@unimi/piped -o - | cmp - rows
         bob get alice@unimi/piped -o /dev/stdout > redirected; cmp redirected rows
         bob get alice@unimi/piped -o link --force --json 2> report | cmp - rows
         test -L link; grep -q '\"version\": 1' report
         bob get alice@unimi/piped -o /dev/null
         cmp fifo rows & bob get alice@unimi/piped -o fifo; wait $!; test -p fifo",
    );
    for (version, put) in [
        ("one", "echo one | bob put alice@unimi/piped /dev/stdin"),
        ("two", "bob put alice@unimi/piped <(echo two)"),
        (
            "three",
            "echo three > fifo & bob put alice@unimi/piped fifo",
        ),
        (
            "200000",
            "tail -2 rows > last; { read -r; bob put alice@unimi/piped -; } < last",
        ),
    ] {
        net.script(put);
        assert_eq!(
            net.script("alice get piped -o -; bob get alice@unimi/piped -o /dev/null >&2"),
            version
        );
    }
    net.script_says(2, "--name", "echo x | alice publish -");
    assert!(!net.path("-").exists());
}

#[test]
fn a_closed_pipe_ends_a_command_quietly() {
    let net = Net::new(PAIR);
    net.publish("alice", "x", 8 << 20, OPEN);
    let get = net.try_script("bob get alice@unimi/x -o - | head -c 1 > /dev/null");
    assert_eq!((get.code, &*get.stderr), (141, ""));
    let export = net.try_script("exec 3> >(:); wait $!; alice audit --format csv >&3");
    assert_eq!((export.code, &*export.stderr), (0, ""));
    net.script_says(1, "the disk is full", "bob get alice@unimi/x -o /dev/full");
}

#[test]
fn a_publish_that_is_killed_while_it_reads_a_pipe_publishes_nothing() {
    let net = Net::new(PAIR);
    // The pipe holds less than this, so the daemon has been sent some of it.
    net.script(&format!(
        "mkfifo fifo; phera-node --dir {} publish fifo & exec 3> fifo
         head -c 20000000 /dev/urandom >&3; kill -9 $!; ! wait $!",
        net.node("alice").dir().display()
    ));
    eventually("nothing is staged", || net.stored_files("alice").is_empty());
    net.fails(3, "does not exist", "alice: get fifo -o ~/got");
}

#[test]
fn what_is_got_follows_the_umask_or_the_file_that_it_replaces() {
    let net = Net::new(PAIR);
    net.write("set/inner/plain", "text");
    net.script("echo > set/run; chmod +x set/run; alice publish set; alice publish set/run; alice publish set/inner/plain");
    for (umask, modes) in [
        ("077", "600 700 700 700 600"),
        ("002", "664 775 775 775 664"),
    ] {
        let found = net.script(&format!(
            "mkdir {umask}; cd {umask}; umask {umask}
             for item in plain run set; do alice get $item >&2; done
             test \"$(ls -A | xargs)\" = 'plain run set'
             stat -c %a plain run set set/run set/inner/plain | xargs"
        ));
        assert_eq!(found, modes);
    }
    let replaced = net.script(
        "umask 022; echo old | tee one two > three; chmod 600 one two; chmod 4640 three
         { alice get plain -o one --force; alice get set/inner/plain -o two --force; alice get run -o three --force; } >&2
         stat -c %a one two three | xargs",
    );
    assert_eq!(replaced, "600 600 750");
}

#[test]
fn a_get_logs_its_progress_and_goes_on_after_ctrl_z() {
    let net = Net::new(PAIR);
    let bytes = net.publish("alice", "x", 3 << 20, OPEN);
    // The pause is what is tested: it is longer than a command waits for a silent daemon.
    net.script(&format!(
        "phera-node --dir {} get alice@unimi/x --limit-rate 500KB --progress 2> log &
         until grep -q '/s' log; do kill -0 $!; sleep 0.05; done
         kill -STOP $!; sleep 16; kill -CONT $!; wait $!",
        net.node("bob").dir().display()
    ));
    assert!(net.read("x") == bytes);
    let log = String::from_utf8(net.read("log")).unwrap();
    let lines = log
        .lines()
        .filter(|line| line.starts_with("x: ") && line.contains("of 3.1 MB"));
    assert!(lines.count() >= 2 && !log.contains(['\x1b', '\r']), "{log}");
}

#[test]
fn force_refuses_before_the_download_what_it_could_not_replace() {
    let net = Net::new(PAIR);
    net.publish(
        "alice",
        "x",
        10,
        "access { permit get limit 1 uses per 36500d by subject }",
    );
    net.script("mkdir folder; echo old > private; chmod 600 private; ln -s private link");
    net.fails(
        2,
        "is a folder, and the item is a file",
        "bob: get alice@unimi/x -o ~/folder --force",
    );
    assert_eq!(
        net.script("bob get alice@unimi/x -o link --force >&2; stat -c %a link"),
        "600"
    );
}

#[test]
fn a_get_gives_up_on_a_frozen_daemon() {
    let net = Net::new(PAIR);
    net.pause("bob").unwrap();
    let gets = ["~/x", "/dev/null"].map(|to| net.spawn(&format!("bob: get alice@unimi/x -o {to}")));
    let outcomes = gets.map(|it| it.finish().unwrap());
    net.resume("bob").unwrap();
    for outcome in outcomes {
        crate::support::assert_failed(&outcome, 5, "is not answering");
    }
}
