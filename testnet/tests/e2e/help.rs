//! What the programs say about themselves.

use std::os::unix::process::CommandExt;
use std::process::Command;

use crate::support::{EXECUTABLE, files_under};

const PROGRAMS: [&str; 3] = ["phera-node", "phera-supernode", "phera-testnet"];

fn output(words: &[&str]) -> String {
    let mut command = Command::new(EXECUTABLE);
    let output = command.arg0(words[0]).args(&words[1..]).output().unwrap();
    assert!(output.status.success(), "{words:?}: {output:?}");
    String::from_utf8(output.stdout).unwrap()
}

/// Checks a command and those under it, and returns how many there are.
fn check_examples(words: &[&str]) -> usize {
    let help = output(&[&[words[0], "help"], &words[1..]].concat());
    let (_, examples) = help.split_once("\nExample").unwrap_or_default();
    assert!(
        examples.contains(&words.join(" ")),
        "{words:?} has no example:\n{help}"
    );
    let (_, commands) = help.split_once("Commands:\n").unwrap_or_default();
    let lines = commands.lines().take_while(|line| !line.is_empty());
    let names = lines.filter_map(|line| line.strip_prefix("  ")?.split(' ').next());
    let names = names.filter(|name| !["", "help"].contains(name));
    1 + names
        .map(|name| check_examples(&[words, &[name]].concat()))
        .sum::<usize>()
}

#[test]
fn every_command_has_an_example_and_a_manual_page() {
    for program in PROGRAMS {
        let commands = check_examples(&[program]);
        let folder = tempfile::tempdir().unwrap();
        output(&[program, "manual", folder.path().to_str().unwrap()]);
        assert!(commands > 10);
        assert_eq!(files_under(folder.path()).unwrap().len(), commands);
        assert!(
            output(&[program, "completions", "zsh"]).starts_with(&format!("#compdef {program}"))
        );
    }
}
