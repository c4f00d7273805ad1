//! The promises where two features meet, with a file for each gate.

mod acceptance;
mod deletion;
mod freshness;
mod identity;
mod scope;
mod unreached;
mod uses;

use std::fs;
use std::process::Command;

use serde_json::Value;

use crate::support::{Net, eventually, files_under};

/// A period that no test run straddles.
const EVER: &str = "per 36500d";
const WALL: &str = "dataset 'a' dataset 'b' dataset 'notes' conflict 'a' 'b'";
const SHARED: &str = "access { permit get, put } placement { permit }";
const OWNER_ONLY: &str = "access { permit get when subject.name == owner.name }";

/// One organisation, `o`. A member whose name starts with `sn` is a supernode, and one whose name
/// starts with `h` hosts. `name/sn2` prefers that supernode.
fn network(members: &str, policy: &str) -> Net {
    let (mut supernodes, mut nodes) = (String::new(), String::new());
    for member in members.split_whitespace() {
        let (name, supernode) = member.split_once('/').unwrap_or((member, "sn1"));
        let hosting = if name.starts_with('h') {
            "hosting { permit }"
        } else {
            ""
        };
        match name.starts_with("sn") {
            true => supernodes += &format!("{{ name = '{name}', org = 'o' }},"),
            false if hosting.is_empty() => {
                nodes += &format!("{{ name = '{name}', org = 'o', supernode = '{supernode}' }},")
            }
            false => {
                nodes += &format!(
                    "{{ name = '{name}', org = 'o', supernode = '{supernode}', policy = '{hosting}' }},"
                )
            }
        }
    }
    let policy = match policy {
        "" => String::new(),
        policy => format!("policy = {:?}", policy.replace('\'', "\"")),
    };
    Net::new(&format!(
        "{policy}\nsupernode = [{supernodes}]\nnode = [{nodes}]"
    ))
}

impl Net {
    /// Publishes this text. `target` is a name, and any further options.
    #[track_caller]
    fn offer(&self, owner: &str, target: &str, text: &str, policy: &str) -> Value {
        self.write("source", text);
        self.write("policy", policy);
        self.ok(&format!(
            "{owner}: publish ~/source --policy ~/policy --name {target}"
        ))
    }

    #[track_caller]
    fn put(&self, writer: &str, item: &str, text: &str) -> Value {
        self.write("source", text);
        self.ok(&format!("{writer}: put {item} ~/source"))
    }

    /// The exit code of a get.
    fn get(&self, reader: &str, item: &str) -> i32 {
        self.run(&format!("{reader}: get {item} -o ~/got --force"))
            .code
    }

    #[track_caller]
    fn comes_to_get(&self, reader: &str, item: &str, text: &str) {
        self.until(&format!("{reader}: get {item} -o ~/got --force"), |_| {
            self.read("got") == text.as_bytes()
        });
    }

    fn stores(&self, node: &str, text: &str) -> bool {
        let has_it = |bytes: Vec<u8>| bytes.windows(text.len()).any(|it| it == text.as_bytes());
        self.stored_files(node)
            .iter()
            .any(|file| fs::read(file).is_ok_and(has_it))
    }

    #[track_caller]
    fn attached(&self, node: &str) {
        self.until(&format!("{node}: status"), |status| {
            status["supernode"].is_string()
        });
    }

    /// Makes a visitor's card, in the file `~/ID`, and lends it.
    #[track_caller]
    fn lend(&self, supernode: &str, id: &str, to: &str) {
        self.ok(&format!(
            "{supernode}: card create {id} --role staff --visitor -o ~/{id}"
        ));
        self.ok(&format!("sn1: card lend {id} --to {to}"));
    }

    /// Gives a stopped node a new key, and returns what `rekey` warned of.
    #[track_caller]
    fn rekey(&self, node: &str) -> String {
        self.ok(&format!("sn1: revoke {node}"));
        let ticket = self.ticket(&format!("sn1: invite {node}"));
        let output = self.run(&format!("{node}: rekey {ticket}"));
        assert_eq!(output.code, 0, "{output:#?}");
        self.start(node).unwrap();
        output.stderr
    }

    pub(crate) fn lose(&self, who: &str) {
        self.kill(who).unwrap();
        fs::remove_dir_all(self.dir().join(who)).unwrap();
    }

    /// Copies a member's folder, as a snapshot of its disk would.
    fn copy(&self, who: &str, to: &str) {
        let mut copying = Command::new("cp");
        copying
            .arg("-a")
            .arg(self.dir().join(who))
            .arg(self.dir().join(to));
        assert!(copying.status().unwrap().success());
    }

    /// Takes a snapshot of a member while it is stopped, and starts it again.
    fn snapshot(&self, who: &str) {
        self.stop(who).unwrap();
        self.copy(who, ".snapshot");
        self.start(who).unwrap();
    }

    /// Leaves the member stopped.
    fn roll_back(&self, who: &str) {
        self.lose(who);
        fs::rename(self.dir().join(".snapshot"), self.dir().join(who)).unwrap();
    }

    /// Puts this line before a stopped member's other settings, in place of any with its name.
    fn set(&self, who: &str, setting: &str) {
        let (path, name) = (
            self.dir().join(who).join("settings.toml"),
            setting.split(' ').next().unwrap(),
        );
        let earlier = fs::read_to_string(&path).unwrap();
        let others: Vec<_> = earlier.lines().filter(|it| !it.starts_with(name)).collect();
        fs::write(path, format!("{setting}\n{}\n", others.join("\n"))).unwrap();
    }

    fn set_clocks(&self, members: &[&str], offset: &str) {
        members.iter().for_each(|it| self.stop(it).unwrap());
        for member in members {
            self.set(member, &format!("clock_offset = '{offset}'"));
            self.start(member).unwrap();
        }
    }

    /// What `doctor` finds wrong.
    fn troubles(&self, who: &str) -> String {
        let report = self.run(&format!("{who}: doctor")).json;
        let checks = report["checks"].as_array().unwrap().iter();
        checks
            .filter(|it| it["status"] != "ok")
            .map(Value::to_string)
            .collect()
    }

    fn has_no_unfinished_get(&self, node: &str) {
        let folder = self.node(node).dir().join("partial");
        eventually("no unfinished get is left", || {
            files_under(&folder).unwrap_or_default().is_empty()
        });
    }
}
