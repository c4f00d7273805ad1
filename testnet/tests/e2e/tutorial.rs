//! The tutorial, run as it is written.

use std::fs;
use std::os::unix::fs::symlink;
use std::process::Command;

use crate::support::{EXECUTABLE, Net};

const TUTORIAL: &str = include_str!("../../../docs/tutorial.md");

fn blocks(language: &str) -> impl Iterator<Item = &'static str> {
    let fenced = TUTORIAL.split("```").skip(1).step_by(2);
    fenced.filter_map(move |block| block.strip_prefix(language)?.strip_prefix('\n'))
}

#[test]
fn its_commands_succeed_and_print_what_it_shows() {
    // Its members' folders lie in a testnet's, which stops whatever a failure leaves running.
    let net = Net::empty();
    for program in ["phera-node", "phera-supernode"] {
        symlink(EXECUTABLE, net.path(program)).unwrap();
    }
    let path = format!(
        "{}:{}",
        net.path("").display(),
        std::env::var("PATH").unwrap()
    );
    let output = Command::new("bash")
        .args(["-euo", "pipefail", "-c", &blocks("sh").collect::<String>()])
        .env("PATH", path)
        .env_remove("PHERA_ROOT_KEY")
        .current_dir(net.dir())
        .output()
        .unwrap();
    let [printed, errors] = [&output.stdout, &output.stderr].map(|it| String::from_utf8_lossy(it));
    assert!(output.status.success(), "{printed}\n{errors}");

    let mut lines = printed.lines();
    for shown in blocks("text").flat_map(str::lines) {
        assert!(
            lines.any(|line| line == shown),
            "{shown:?} is not in\n{printed}"
        );
    }
    let read = |folder: &str| fs::read(net.dir().join(folder).join("2026.csv")).unwrap();
    assert_eq!(read("copy"), read("survey"));
    assert!(
        net.members()
            .iter()
            .all(|member| !member.home().is_running())
    );
}
