//! Runs every case under a folder: `cargo run -p phera-policy --example xacml-conformance -- DIR`.
//!
//! A case is a folder with `Policy.xml`, `Request.xml` and `Response.xml`, and perhaps `Policies/`
//! for references. Responses are compared by meaning, so order and spelling do not count.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::{env, fs};

use jiff::Timestamp;
use phera_policy::{
    Block, Decision, Document, Duty, RequestFile, Source, Status, Value, decode_text,
};
use roxmltree::Node;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

fn main() -> ExitCode {
    let Some(folder) = env::args_os().nth(1).map(PathBuf::from) else {
        eprintln!("usage: xacml-conformance FOLDER");
        return ExitCode::from(2);
    };
    let cases = match find_cases(&folder) {
        Ok(cases) if !cases.is_empty() => cases,
        found => {
            let cause = found.map_or_else(|error| error.to_string(), |_| "it is empty".into());
            eprintln!("no cases in {}: {cause}", folder.display());
            return ExitCode::from(2);
        }
    };
    let mut failed = 0;
    for case in &cases {
        if let Err(error) = run(case) {
            println!("FAILED {}: {error}", case.display());
            failed += 1;
        }
    }
    println!("{} passed, {failed} failed", cases.len() - failed);
    ExitCode::from(u8::from(failed > 0))
}

fn entries(folder: &Path) -> Result<Vec<PathBuf>> {
    let paths = fs::read_dir(folder)?.map(|entry| Ok(entry?.path()));
    let mut paths = paths.collect::<Result<Vec<_>>>()?;
    paths.sort();
    Ok(paths)
}

/// A case that lacks some of its files is still a case, and fails.
fn find_cases(folder: &Path) -> Result<Vec<PathBuf>> {
    let files = ["Policy.xml", "Request.xml", "Response.xml"];
    if files.iter().any(|file| folder.join(file).exists()) {
        return Ok(vec![folder.to_owned()]);
    }
    let mut cases = Vec::new();
    for inner in entries(folder)?.iter().filter(|path| path.is_dir()) {
        cases.extend(find_cases(inner)?);
    }
    Ok(cases)
}

fn run(case: &Path) -> Result<()> {
    let read = |path: &Path| fs::read(path).map_err(|error| format!("{}: {error}", path.display()));
    let expected = Response::parse(&decode_text(&read(&case.join("Response.xml"))?)?)?;
    let request = RequestFile::parse(&read(&case.join("Request.xml"))?)?;
    let mut source = Source::from_file_bytes(&read(&case.join("Policy.xml"))?)?;
    if case.join("Policies").is_dir() {
        for path in entries(&case.join("Policies"))? {
            source.references.push(decode_text(&read(&path)?)?);
        }
    }
    let document = match Document::parse(&source) {
        Ok(document) => document,
        // The suite lets an engine refuse a faulty policy instead of failing on each request.
        Err(error) if expected.allows_refusal() => {
            println!("refused {}, as the suite allows: {error}", case.display());
            return Ok(());
        }
        Err(error) => return Err(error.into()),
    };
    let actual = Response::decide(&document, &request)?;
    if actual != expected {
        return Err(format!("\n  expected {expected:?}\n  but got  {actual:?}").into());
    }
    Ok(())
}

/// Every list is sorted, and each of its items is spelt in one way.
#[derive(Debug, PartialEq)]
struct Response {
    decision: Decision,
    status: String,
    obligations: Vec<String>,
    advice: Vec<String>,
    attributes: Vec<String>,
}

impl Response {
    fn decide(document: &Document, request: &RequestFile) -> Result<Self> {
        let policy = document.block(Block::Access).ok_or("no `access` block")?;
        let outcome = request.evaluate(policy, Timestamp::now());
        let duties = |duties: &[Duty]| sorted(duties.iter().map(|d| duty(&d.id, &d.assignments)));
        let attributes = (request.returned_attributes().iter())
            .map(|a| attribute(&a.category, &a.id, a.issuer.as_deref(), &a.value));
        Ok(Self {
            decision: outcome.decision,
            status: outcome.status.to_string(),
            obligations: duties(&outcome.obligations),
            advice: duties(&outcome.advice),
            attributes: sorted(attributes),
        })
    }

    fn parse(text: &str) -> Result<Self> {
        let document = roxmltree::Document::parse(text)?;
        let [result] = named(document.root(), "Result").collect::<Vec<_>>()[..] else {
            return Err("the response must have exactly one result".into());
        };
        let decision = named(result, "Decision").find_map(|node| node.text());
        let status = named(result, "StatusCode").find_map(|node| node.attribute("Value"));
        Ok(Self {
            decision: match decision.map(str::trim) {
                Some("Permit") => Decision::Permit,
                Some("Deny") => Decision::Deny,
                Some("NotApplicable") => Decision::NotApplicable,
                Some("Indeterminate") => Decision::Indeterminate,
                other => return Err(format!("unknown decision {other:?}").into()),
            },
            status: status.map_or(Status::Ok.to_string(), str::to_owned),
            obligations: expected_duties(result, "Obligation", "ObligationId")?,
            advice: expected_duties(result, "Advice", "AdviceId")?,
            attributes: expected_attributes(result)?,
        })
    }

    fn allows_refusal(&self) -> bool {
        let faults = [Status::ProcessingError, Status::SyntaxError];
        faults.iter().any(|fault| fault.to_string() == self.status)
    }
}

fn expected_duties(result: Node, element: &'static str, id: &str) -> Result<Vec<String>> {
    let mut duties = Vec::new();
    for node in named(result, element) {
        let assignments = named(node, "AttributeAssignment")
            .map(|part| Ok((required(part, "AttributeId")?.to_owned(), value(part)?)))
            .collect::<Result<Vec<_>>>()?;
        duties.push(duty(required(node, id)?, &assignments));
    }
    Ok(sorted(duties))
}

fn expected_attributes(result: Node) -> Result<Vec<String>> {
    let mut attributes = Vec::new();
    for section in named(result, "Attributes") {
        let category = required(section, "Category")?;
        for node in named(section, "Attribute") {
            let (id, issuer) = (required(node, "AttributeId")?, node.attribute("Issuer"));
            for written in named(node, "AttributeValue") {
                attributes.push(attribute(category, id, issuer, &value(written)?));
            }
        }
    }
    Ok(sorted(attributes))
}

fn duty(id: &str, assignments: &[(String, Value)]) -> String {
    let assignments = assignments.iter().map(|pair| format!("{pair:?}"));
    format!("{id} {}", sorted(assignments).join(" "))
}

fn attribute(category: &str, id: &str, issuer: Option<&str>, value: &Value) -> String {
    format!("{category} {id} {issuer:?} {value:?}")
}

fn sorted(items: impl IntoIterator<Item = String>) -> Vec<String> {
    let mut items = Vec::from_iter(items);
    items.sort();
    items
}

fn named<'a>(node: Node<'a, 'a>, name: &'static str) -> impl Iterator<Item = Node<'a, 'a>> {
    node.descendants()
        .filter(move |inner| inner.tag_name().name() == name)
}

fn required<'a>(node: Node<'a, 'a>, name: &str) -> Result<&'a str> {
    Ok(node
        .attribute(name)
        .ok_or(format!("the response lacks a `{name}`"))?)
}

fn value(node: Node) -> Result<Value> {
    let text = node.text().unwrap_or_default();
    let value = Value::from_xacml(required(node, "DataType")?, text);
    Ok(value.ok_or(format!("the response has a malformed value, `{text}`"))?)
}
