//! The README and the manual: their examples work, and their links lead somewhere.
//!
//! `docs/internals/testing.md` tells authors how to write an example.

mod links;
pub(crate) mod page;
pub(crate) mod shell;

use phera_net::{Settings, parse_toml};
use phera_policy::{Document, Source};
use phera_testnet::Topology;

use self::page::{Block, Page};
use crate::support::Net;

/// Its examples start the network that every other guide uses.
const GUIDES_START: &str = "docs/guides/README.md";

/// `tutorial.rs` runs it, and checks more than its output.
const TUTORIAL: &str = "docs/tutorial.md";

#[test]
fn shell_examples_exit_and_print_as_shown() {
    let start = Page::read(GUIDES_START);
    let mut failures = Vec::new();
    for page in Page::all() {
        let has_commands = page.blocks.iter().any(Block::is_run);
        if !has_commands || [GUIDES_START, TUTORIAL].contains(&page.path.as_str()) {
            continue;
        }
        let is_guide = page.path.starts_with("docs/guides/");
        let first = start.blocks.iter().filter(|_| is_guide);
        if let Err(failure) = shell::run(&Net::empty(), first.chain(&page.blocks)) {
            failures.push(format!("{}: {failure}", page.path));
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n\n"));
}

#[test]
fn every_other_example_loads_or_says_why_it_is_not_run() {
    let failures: Vec<_> = Page::all().iter().flat_map(faults).collect();
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

/// What is wrong with a page's examples, as far as that shows without running them.
fn faults(page: &Page) -> Vec<String> {
    let mut follows_commands = false;
    let mut faults = Vec::new();
    for block in &page.blocks {
        let checked = match block.language.as_str() {
            "policy" => load_policy(&block.text),
            "toml" => load_toml(&block.text),
            "sh" if block.not_run => shell::check_arguments(&block.text),
            "sh" => Ok(()),
            "text" if follows_commands => Ok(()),
            _ if block.not_run => Ok(()),
            _ => Err("no test covers it; mark it with <!-- not run: WHY -->".into()),
        };
        follows_commands = block.is_run();
        if let Err(fault) = checked {
            faults.push(format!("{}:{}: {fault}", page.path, block.line));
        }
    }
    faults
}

fn load_policy(text: &str) -> Result<(), String> {
    let source = Source {
        text: text.into(),
        ..Default::default()
    };
    let document = Document::parse(&source).map_err(|error| error.to_string())?;
    match document.warnings().as_slice() {
        [] => Ok(()),
        warnings => Err(format!("{warnings:?}")),
    }
}

fn load_toml(text: &str) -> Result<(), String> {
    let loaded = if text.contains("[[supernode]]") {
        Topology::parse(text).map(drop)
    } else {
        parse_toml::<Settings>(text).and_then(|settings| settings.check())
    };
    loaded.map_err(|error| error.to_string())
}

#[test]
fn a_wrong_or_unchecked_example_is_found() {
    for wrong in [
        "```policy\naccess { permit steal }\n```",
        "```toml\nno_such_setting = 1\n```",
        "```toml\n[[supernode]]\nname = \"sn1\"\n```",
        "```yaml\nunmarked: true\n```",
        "```text\nthe output of no command\n```",
        "Prose.\n\n    phera-node status\n",
        "<!-- not run: a test -->\n```sh\nphera-node get x --no-such-flag\n```",
        "<!-- not run: a test -->\n```sh\ntrue && sudo -u u phera-supernode nothing\n```",
        "<!-- not run: a test -->\n```sh\ncargo run -p phera-testnet -- bench nothing\n```",
    ] {
        assert_eq!(faults(&Page::parse("page", wrong)).len(), 1, "{wrong}");
    }
    let run = |text| shell::run(&Net::empty(), &Page::parse("page", text).blocks);
    for wrong in [
        "```sh\nfalse\ntrue\n```",
        "```sh\ntrue  # exit 1\n```",
        "```sh\nfalse  # exit 2\n```",
        "```sh\necho one two\n```\n```text\none … three\n```",
        "```sh\necho one\n```\n```sh\ntrue\n```\n```text\none\n```",
    ] {
        assert!(run(wrong).is_err(), "{wrong}");
    }
    run("```sh\nfalse  # exit 1\necho one two three\n```\n```text\none … three\n```").unwrap();
}
