//! Lines of shell, for what takes pipes, redirections or a terminal.

use std::fs;
use std::os::unix::fs::symlink;
use std::process::{Command, Stdio};

use crate::support::{EXECUTABLE, Net};

/// Runs `script` in the test's own folder, from where a member's is `../NAME`. It must exit with
/// `code`. Gives its standard output and its standard error.
#[track_caller]
pub(crate) fn bash(net: &Net, code: i32, script: &str) -> (String, String) {
    let programs = net.path("bin");
    if fs::create_dir(&programs).is_ok() {
        for name in ["phera-node", "phera-supernode"] {
            symlink(EXECUTABLE, programs.join(name)).unwrap();
        }
    }
    let path = format!("{}:{}", programs.display(), std::env::var("PATH").unwrap());
    let output = Command::new("bash")
        .args(["-euo", "pipefail", "-c", script])
        .env_clear()
        .env("PATH", path)
        .current_dir(net.path(""))
        .stdin(Stdio::null())
        .output()
        .unwrap();
    let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
    let printed = (text(&output.stdout), text(&output.stderr));
    assert_eq!(output.status.code(), Some(code), "{script}\n{printed:#?}");
    printed
}

/// Runs `command` on a terminal, at which `lines` are typed. Gives all that the terminal shows.
#[track_caller]
pub(crate) fn on_terminal(net: &Net, code: i32, lines: &str, command: &str) -> String {
    net.write("typed", lines);
    let script = format!("script --quiet --return --command '{command}' /dev/null < typed");
    bash(net, code, &script).0
}
