//! Commands in a real shell, for what depends on pipes, the umask or the user.

use std::fs;
use std::os::unix::fs::symlink;
use std::process::{Command, Stdio};

use crate::support::{EXECUTABLE, Net};

#[derive(Debug)]
pub(crate) struct Finished {
    pub(crate) code: i32,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
}

impl Net {
    /// Runs a bash script in the test's own folder, until a command fails. In it each member's name
    /// is a command, and so are `phera-node` and `phera-supernode`.
    pub(crate) fn try_script(&self, script: &str) -> Finished {
        let programs = self.dir().join(".programs");
        if fs::create_dir(&programs).is_ok() {
            for name in ["phera-node", "phera-supernode"] {
                symlink(EXECUTABLE, programs.join(name)).unwrap();
            }
        }
        let mut prelude = format!("set -eo pipefail; PATH={}:$PATH\n", programs.display());
        for member in self.members() {
            let (program, dir) = (member.home().program().name(), member.dir());
            let name = dir.file_name().unwrap().display();
            prelude += &format!("{name}() {{ {program} --dir {} \"$@\"; }}\n", dir.display());
        }
        let output = Command::new("bash")
            .args(["-c", &(prelude + script)])
            .current_dir(self.path(""))
            .env_remove("PHERA_ROOT_KEY")
            .stdin(Stdio::null())
            .output()
            .unwrap();
        Finished {
            code: output.status.code().unwrap(),
            stdout: String::from_utf8_lossy(&output.stdout).into(),
            stderr: String::from_utf8_lossy(&output.stderr).into(),
        }
    }

    /// The script must exit with `code`. Returns its standard output and its standard error.
    #[track_caller]
    pub(crate) fn script_exits(&self, code: i32, script: &str) -> (String, String) {
        let finished = self.try_script(script);
        assert_eq!(finished.code, code, "{script}\n{finished:#?}");
        (finished.stdout, finished.stderr)
    }

    /// The script must succeed. Returns what it printed.
    #[track_caller]
    pub(crate) fn script(&self, script: &str) -> String {
        self.script_exits(0, script).0.trim_end().into()
    }

    /// The script must exit with `code`, and its standard error must hold `words`.
    #[track_caller]
    pub(crate) fn script_says(&self, code: i32, words: &str, script: &str) {
        let finished = self.try_script(script);
        assert!(
            finished.code == code && finished.stderr.contains(words),
            "wanted exit {code} and {words:?}: {finished:#?}"
        );
    }

    /// Runs `command` on a terminal, at which `lines` are typed. Returns all that the terminal shows.
    #[track_caller]
    pub(crate) fn on_terminal(&self, code: i32, lines: &str, command: &str) -> String {
        self.write("typed", lines);
        let script = format!("script --quiet --return --command '{command}' /dev/null < typed");
        self.script_exits(code, &script).0
    }
}
