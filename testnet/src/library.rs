//! A library's books, on the shelf, on loan and sold: the document that views are shown and timed on.

use std::fmt::Write;

pub const SCHEMA: &str = include_str!("../library/library.xsd");

/// An instance of [`SCHEMA`] with this many books of each kind, which take about 440 bytes together.
pub fn catalogue(books: usize) -> String {
    let mut text = String::from("<library xmlns=\"urn:example:library\" city=\"Toowoomba\">\n");
    for number in 1..=books {
        let _ = write!(
            text,
            "  <available><category>children</category><title>Story {number}</title></available>
  <loan>
    <category>magazine</category><title>Issue {number}</title>
    <reader><name>Borrower {number}</name><address>{number} Example Street</address></reader>
  </loan>
  <sold>
    <category>reference</category><title>Atlas {number}</title>
    <price>{number}.95</price>
  </sold>\n"
        );
    }
    text + "</library>\n"
}
