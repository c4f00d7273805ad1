//! The `view` block.

use phera_policy::view::{Target, View};
use phera_policy::{Action, Attributes, Request, Value};

use crate::{NOON, load};

fn view(body: &str) -> View {
    let document = load(&format!("view {{ {body} }}"));
    let document = document.unwrap_or_else(|error| panic!("{}", error.render("test")));
    document.view().unwrap().clone()
}

fn spelt<'a>(targets: impl IntoIterator<Item = &'a Target>) -> Vec<String> {
    targets.into_iter().map(Target::to_string).collect()
}

#[test]
fn names_are_expanded_and_the_default_namespace_spares_attributes() {
    let view = view(
        r#"hide element a.b:Order.Line-2  hide element 氏名  hide type T  hide attribute id
           hide attribute xml:lang  hide element none:when
           namespace a.b = "urn:a"  namespace "urn:d"  namespace none = """#,
    );
    let expected = [
        "element {urn:a}Order.Line-2",
        "element {urn:d}氏名",
        "type {urn:d}T",
        "attribute id",
        "attribute {http://www.w3.org/XML/1998/namespace}lang",
        "element when",
    ];
    assert_eq!(spelt(view.targets()), expected);
}

#[test]
fn a_path_carries_just_the_prefixes_that_it_uses() {
    let view = view(
        r#"namespace a = "urn:a"  namespace b = "urn:b"  namespace c = "urn:c"  namespace "urn:d"
           hide path "//child::a:x[@at='c:y' or 1-b:*]""#,
    );
    let Some(Target::Path { namespaces, .. }) = view.targets().next() else {
        panic!("a path");
    };
    assert_eq!(namespaces.keys().collect::<Vec<_>>(), ["", "a", "b"]);
}

#[test]
fn only_a_condition_that_is_known_reveals() {
    let view = view(
        "hide element c when subject.level < 2 hide element b unless subject.level >= 3
         hide element a when subject.level < 9 unless subject.level == 1 hide element b when false",
    );
    let hidden = |level: Value| {
        let subject = Attributes::from_iter([("level", level)]);
        spelt(&view.hidden(&Request::new(Action::Get, NOON).subject(&subject))).join(", ")
    };
    assert_eq!(hidden(1.into()), "element b, element c");
    assert_eq!(hidden(3.into()), "element a");
    assert_eq!(hidden(9.into()), "");
    assert_eq!(hidden("high".into()), "element a, element b, element c");
}

#[test]
fn dropping_a_role_reveals_nothing() {
    let view = view(
        r#"hide element a when "intern" in subject.roles
           hide element b unless "intern" in subject.roles"#,
    );
    let [active, held] =
        ["staff", "intern"].map(|role| Attributes::from_iter([("roles", role.into())]));
    let request = Request::new(Action::Get, NOON).subject(&active);
    assert_eq!(spelt(&view.hidden(&request)), ["element b"]);
    assert_eq!(
        spelt(&view.hidden(&request.holding(&held))),
        ["element a", "element b"]
    );
}

#[test]
fn output_schemas_are_listed_once() {
    let strict = view(r#"require schema "a" require valid require schema "b" require schema "a""#);
    assert_eq!(strict.required_schemas(), ["a", "b"]);
    assert!(strict.requires_valid() && !view("").requires_valid());
    assert!(load("serving { permit }").unwrap().view().is_none());
}

#[test]
fn slips_are_refused() {
    for (text, wording) in [
        ("view { hide element a:b }", "add `namespace a = "),
        (
            r#"view { namespace ram = "u" hide path "//rma:b" }"#,
            "did you mean `ram`?",
        ),
        (
            r#"view { namespace a = "u" namespace a = "v" }"#,
            "already declared",
        ),
        (r#"view { namespace xml = "u" }"#, "cannot be a prefix"),
        (r#"view { hide element "a" }"#, "without quotes"),
        ("view { hide element a:b:c }", "an XML name"),
        ("view { hide element a, b }", "names one thing"),
        ("view { hide elements a }", "did you mean `element`?"),
        (
            "view { hide element a unles subject.ok }",
            "did you mean `unless`?",
        ),
        (
            "view { hide element a unless ledger.subject.n > 1 }",
            "cannot be read here",
        ),
        ("view { hide element a", "the text ends here"),
        ("view {} view {}", "already a block `view`"),
        (
            "access { permit get hide element a }",
            "belongs in a `view` block",
        ),
    ] {
        let report = load(text).expect_err(text).render("test");
        assert!(report.contains(wording), "{report}");
    }
    let misspelt = load("view { hide element a unless subject.clearence > 1 }").unwrap();
    assert_eq!(misspelt.warnings().len(), 1);
}
