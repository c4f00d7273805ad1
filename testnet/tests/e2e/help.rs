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

/// The headings under which a help lists commands, with the names under each.
pub(crate) fn groups(help: &str) -> Vec<(&str, Vec<&str>)> {
    let (_, below_usage) = help.split_once("\nUsage: ").unwrap();
    let is_of_arguments = |it: &&str| it.starts_with("Arguments:") || it.starts_with("Options:");
    let sections = below_usage.split("\n\n").skip(1);
    let sections = sections.take_while(|it| !is_of_arguments(it));
    let groups = sections.map(|section| {
        let (heading, lines) = section.split_once(":\n").unwrap();
        let names = lines
            .lines()
            .filter_map(|it| it.strip_prefix("  ")?.split(' ').next());
        (heading, names.filter(|name| !name.is_empty()).collect())
    });
    groups.collect()
}

/// Checks a command and those under it, and returns how many there are.
fn check_examples(words: &[&str]) -> usize {
    let help = output(&[&[words[0], "help"], &words[1..]].concat());
    let (_, examples) = help.split_once("\nExample").unwrap_or_default();
    assert!(
        examples.contains(&words.join(" ")),
        "{words:?} has no example:\n{help}"
    );
    let names = groups(&help).into_iter().flat_map(|(_, names)| names);
    1 + names
        .filter(|name| *name != "help")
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

/// The count of manual pages, above, shows that none is missing or listed twice.
#[test]
fn every_command_is_listed_under_a_task() {
    for program in PROGRAMS {
        let help = output(&[program, "--help"]);
        let groups = groups(&help);
        let (left_over, by_task) = groups.split_last().unwrap();
        assert_eq!(*left_over, ("Help", vec!["completions", "manual", "help"]));
        assert!(by_task.len() > 2 && by_task.iter().all(|(_, names)| names.len() > 1));
        assert!(help.contains("--dir <DIR>") && !help.contains('\u{1b}'));
    }
    let help = output(&["phera-node", "-h"]);
    assert!(groups(&help)[0].1.contains(&"share"), "{help}");
}
