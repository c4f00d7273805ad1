//! What the fuzz targets assert, beyond that nothing panics.

use phera_policy::{Action, Attributes, Document, Fixed, Index, Request, Source, Value, Verdict};
use phera_wire::codec::{decode, encode};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// Whatever decodes can be passed on, and then stays the same.
pub fn decoded<T: Serialize + DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    let value: T = decode(bytes).ok()?;
    let passed_on = encode(&value);
    let again: T = decode(&passed_on).expect("what was encoded decodes");
    assert_eq!(encode(&again), passed_on);
    Some(value)
}

/// Loads a policy, and holds the index to the plain evaluator's decisions.
pub fn load_and_decide(source: &Source) {
    let document = match Document::parse(source) {
        Ok(document) => document,
        Err(error) => return assert!(!error.to_string().is_empty()),
    };
    for warning in document.warnings() {
        assert!(!warning.to_string().is_empty());
    }
    let mut known = Attributes::default();
    for (name, text) in [("name", "alice"), ("org", "vu"), ("country", "IT")] {
        known.insert(name, text.into());
    }
    known.insert("size", Value::from(1000));
    known.insert("certified", true.into());
    known.insert_set("roles", ["staff".into(), "researcher".into()]);
    let unknown = Attributes::default();
    let now = "2026-03-29T01:30:00Z".parse().expect("it is a time");

    for policy in document.blocks().filter_map(|block| document.block(block)) {
        let mut index = Index::default();
        index.insert(0, policy, Fixed::default());
        for action in [Action::List, Action::Get, Action::Put] {
            for (subject, other) in [(&known, &known), (&known, &unknown), (&unknown, &known)] {
                let request = Request::new(action, now).subject(subject);
                let request = request.owner(other).host(other).item(other);
                let verdict = index.decide(&request).of(0);
                if verdict != Verdict::Open {
                    assert_eq!(verdict == Verdict::Permit, policy.permits(&request));
                }
                drop(document.roles().held(subject));
                drop(document.view().map(|view| view.hidden(&request)));
            }
        }
        index.remove(0);
        assert_eq!(index.size().rows, 0);
    }
}
