//! One document, a schema's policy, and what each kind of reader gets of it.

use std::fs;

use phera_wire::Result;
use serde_json::json;

use super::Story;
use crate::{Topology, library};

const NETWORK: &str = r#"
supernode = [{ name = "sn1", org = "library" }, { name = "sn2", org = "town" }]
node = [
  { name = "desk", org = "library" },
  { name = "mirror", org = "town", policy = "hosting { permit }" },
  { name = "librarian", org = "library", roles = ["loans", "accounts"] },
  { name = "clerk", org = "library", roles = ["accounts"] },
  { name = "visitor", org = "town" },
]
"#;
const POLICY: &str = r#"
access { permit get }
placement { permit }
view {
  namespace "urn:example:library"
  hide type Person unless subject.org == "library" and "loans" in subject.roles
  hide element price unless subject.org == "library" and "accounts" in subject.roles
}
"#;
const ITEM: &str = "desk@library/books.xml";

pub(super) fn library(story: &mut Story<'_>) -> Result<()> {
    let net = story.net;
    net.up(&Topology::parse(NETWORK)?)?;
    let (desk, books) = (net.node("desk"), library::catalogue(2));
    let (schema, file) = (
        story.write("library.xsd", library::SCHEMA)?,
        story.write("books", &books)?,
    );
    desk.ok([
        "schema",
        "add",
        "library",
        &schema,
        "--policy",
        &story.write("policy", POLICY)?,
    ])?;
    story.say("A schema's policy hides borrowers from all but the loans staff, and prices from all but accounts.")?;

    let faulty = story.write("faulty", books.replace("1.95", "cheap"))?;
    let publish = |file: &str| {
        desk.run([
            "publish",
            file,
            "--name",
            "books.xml",
            "--schema",
            "library",
        ])
    };
    story.refused(
        "a document that does not fit the schema is not published",
        2,
        &publish(&faulty)?,
    )?;
    let preview = desk.ok(["preview", &file, "--schema", "library", "--as", "org=town"])?;
    publish(&file)?.into_json()?;
    desk.ok(["place", "books.xml", "--replicas", "1"])?;
    net.kill("desk")?;
    story
        .say("The desk previews the catalogue, publishes it, places a replica and goes offline.")?;

    let copy = story.path("copy");
    let get = |reader: &str, options: &[&str]| {
        let _ = fs::remove_file(&copy);
        let output = net
            .node(reader)
            .run([&["get", ITEM, "-o", &copy], options].concat())?;
        Ok::<_, phera_wire::Error>((fs::read_to_string(&copy).unwrap_or_default(), output))
    };
    let (text, got) = get("librarian", &[])?;
    story.step(
        "the librarian gets the original bytes",
        text == books,
        &got.json,
    )?;
    let (text, got) = get("clerk", &["--expect-schema", &schema])?;
    let holds = text.contains("1.95") && !text.contains("Borrower");
    story.step(
        "the clerk gets the prices and no borrowers, still valid against the schema",
        holds,
        &got.json,
    )?;
    let (text, got) = get("visitor", &[])?;
    let holds = text.contains("Atlas 1") && !text.contains("1.95") && preview["view"] == text;
    story.step(
        "a visitor gets neither, just as the preview showed:",
        holds,
        &json!([got.json, preview]),
    )?;
    text.lines()
        .skip(2)
        .take(8)
        .try_for_each(|line| story.say(&format!("  {line}")))?;
    let (_, refused) = get("visitor", &["--expect-schema", &schema])?;
    story.refused(
        "a visitor who needs a valid document gets nothing, since a sale must have a price",
        4,
        &refused,
    )
}
