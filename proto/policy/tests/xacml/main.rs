//! XACML, as its authors meet it.

mod combining;
mod departures;
mod files;
mod functions;
mod index;
mod limits;
mod mapping;
mod references;
mod refusals;
mod regexps;
mod write;

use jiff::Timestamp;
use phera_policy::{Block, Decision, Document, LoadError, Outcome, RequestFile, Source};

/// Wednesday 4 March 2026.
const NOON: Timestamp = Timestamp::constant(1_772_625_600, 0);

fn source(text: &str, references: &[String]) -> Source {
    Source {
        references: references.to_vec(),
        ..text.into()
    }
}

fn load(text: &str) -> Result<Document, LoadError> {
    Document::parse(&text.into())
}

fn refusal(text: &str) -> String {
    load(text).unwrap_err().to_string()
}

fn ask_block(document: &Document, block: Block, request: &str) -> Outcome {
    let request = RequestFile::parse(request.as_bytes()).unwrap();
    request.evaluate(document.block(block).unwrap(), NOON)
}

fn ask(text: &str, request: &str) -> Outcome {
    let document = load(text).unwrap_or_else(|error| panic!("{}", error.render("test")));
    ask_block(&document, Block::Access, request)
}

/// The truth of a condition, or `None` if it is indeterminate.
fn truth(condition: &str, request: &str) -> Option<bool> {
    match ask(&write::permit_when(condition), request).decision {
        Decision::Permit => Some(true),
        Decision::NotApplicable => Some(false),
        Decision::Indeterminate => None,
        Decision::Deny => panic!("a lone permit denied"),
    }
}

#[track_caller]
fn assert_says(message: &str, wording: &str) {
    assert!(
        message.contains(wording),
        "expected `{wording}` in: {message}"
    );
}
