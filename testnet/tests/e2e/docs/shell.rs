//! Runs a page's shell examples, or checks the arguments of those that cannot be run.

use std::fs;
use std::os::unix::fs::symlink;
use std::os::unix::process::CommandExt;
use std::process::Command;

use super::page::Block;
use crate::support::{EXECUTABLE, Net};

const PROGRAMS: [&str; 3] = ["phera-node", "phera-supernode", "phera-testnet"];

/// Printed before each block, so that shown output is sought only in that of its own commands.
const NEXT_BLOCK: &str = "--- next block ---";

/// Runs the blocks in one shell, in `net`'s folder. Then stops the daemons that they left running,
/// and returns how many there were.
pub(crate) fn run<'a>(
    net: &Net,
    blocks: impl IntoIterator<Item = &'a Block>,
) -> Result<usize, String> {
    let blocks: Vec<_> = blocks.into_iter().collect();
    for program in PROGRAMS {
        symlink(EXECUTABLE, net.path(program)).unwrap();
    }
    let script: String = blocks.iter().map(|block| script(block)).collect();
    let path = std::env::var("PATH").unwrap();
    // A file and not a pipe, so that the two streams stay in order.
    let log = fs::File::create(net.path("output")).unwrap();
    let status = Command::new("bash")
        .args(["-euo", "pipefail", "-c", &script])
        // No proxy, root key or state folder of whoever runs the tests may reach an example.
        .env_clear()
        .env("PATH", format!("{}:{path}", net.path("").display()))
        .env("HOME", net.path(""))
        .current_dir(net.dir())
        .stdout(log.try_clone().unwrap())
        .stderr(log)
        .status()
        .unwrap();
    let left_running = net.down().unwrap();
    let printed = String::from_utf8(net.read("output")).unwrap();
    if !status.success() {
        return Err(format!("the last command failed ({status}):\n{printed}"));
    }
    let outputs = printed.split(NEXT_BLOCK).skip(1);
    for (next, output) in blocks.iter().skip(1).zip(outputs) {
        if next.language == "text" && !next.not_run {
            check_output(&next.text, output)?;
        }
    }
    Ok(left_running)
}

fn script(block: &Block) -> String {
    let commands = match block.file_name() {
        Some(name) => format!("cat > {name} <<'END_OF_FILE'\n{}END_OF_FILE\n", block.text),
        None if block.is_run() => block.text.lines().map(expect_exit).collect(),
        None => String::new(),
    };
    format!("echo '{NEXT_BLOCK}'\n{commands}")
}

/// A line that ends in `# exit N` must exit with just that code.
fn expect_exit(line: &str) -> String {
    match line.rsplit_once(" # exit ") {
        Some((command, code)) => format!(
            "code=0; {command} || code=$?\n\
             [ $code = {code} ] || {{ echo \"exit $code, and not {code}\"; exit 1; }}\n"
        ),
        None => format!("{line}\n"),
    }
}

/// The shown lines must be among the printed ones, in order.
fn check_output(shown: &str, printed: &str) -> Result<(), String> {
    let mut lines = printed.lines();
    let mut shown = shown.lines();
    match shown.find(|pattern| !lines.any(|line| matches(pattern, line))) {
        Some(missing) => Err(format!("{missing:?} is not in:{printed}")),
        None => Ok(()),
    }
}

/// `…` in the pattern stands for any text.
fn matches(pattern: &str, line: &str) -> bool {
    let Some((start, rest)) = pattern.split_once('…') else {
        return pattern == line;
    };
    line.strip_prefix(start).is_some_and(|line| {
        let mut tails = (0..=line.len()).filter_map(|at| line.get(at..));
        tails.any(|tail| matches(rest, tail))
    })
}

/// Shows each phera command to the real parser. With `--help` last, that refuses an unknown
/// command, flag or value, and otherwise does nothing.
pub(crate) fn check_arguments(script: &str) -> Result<(), String> {
    let script = script.replace("\\\n", " ");
    let lines = script.lines().filter_map(|line| line.split('#').next());
    for command in lines.flat_map(|line| line.split(['&', '|', ';', '(', ')'])) {
        let words = command.split_whitespace().take_while(|word| *word != ">");
        let words: Vec<_> = words.map(|word| word.trim_matches(['"', '\''])).collect();
        let Some((program, arguments)) = phera_command(&words) else {
            continue;
        };
        let mut parser = Command::new(EXECUTABLE);
        parser.arg0(program).args(arguments).arg("--help");
        let output = parser.output().unwrap();
        if !output.status.success() {
            let error = String::from_utf8_lossy(&output.stderr);
            return Err(format!("`{}`: {error}", command.trim()));
        }
    }
    Ok(())
}

/// The phera program that these words run, if any, and its arguments.
fn phera_command<'a>(words: &'a [&'a str]) -> Option<(&'a str, &'a [&'a str])> {
    match words {
        ["sudo", "-u", _, rest @ ..] | ["sudo", rest @ ..] => phera_command(rest),
        ["cargo", "run", rest @ ..] => {
            let program = rest.iter().find(|word| PROGRAMS.contains(word))?;
            Some((program, rest.splitn(2, |word| *word == "--").nth(1)?))
        }
        [path, arguments @ ..] => {
            let program = path.rsplit('/').next()?;
            PROGRAMS.contains(&program).then_some((program, arguments))
        }
        [] => None,
    }
}
