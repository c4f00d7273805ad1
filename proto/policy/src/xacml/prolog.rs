//! What tools leave above the outermost element, where the XML parser would refuse it.

use std::borrow::Cow;
use std::ops::Range;

use super::findings::Departures;
use crate::datatype::is_xml_space;
use crate::diagnostic::Span;

/// A file with those parts blanked out, so that everything else keeps its place.
pub(super) struct Mended<'a> {
    pub(super) text: Cow<'a, str>,
    late_declarations: Vec<Range<usize>>,
    bare_doctype: Option<Range<usize>>,
}

impl<'a> Mended<'a> {
    pub(super) fn new(text: &'a str) -> Self {
        // A tool that adds a licence puts it, and perhaps a declaration of its own, above the first.
        let declaration = |from| {
            markup(text, from, "<?xml", "?>", |rest| {
                rest.starts_with(is_xml_space)
            })
        };
        let declarations = std::iter::successors(declaration(0), |last| declaration(last.end));
        let mut late_declarations: Vec<_> = declarations.collect();
        let next = late_declarations.last().map_or(0, |last| last.end);
        late_declarations.retain(|found| found.start > 0);
        // With only a name, it can declare no entity and give no attribute a default.
        let is_name = |rest: &str| !rest.contains(['[', '"', '\'', '<']);
        let bare_doctype = markup(text, next, "<!DOCTYPE", ">", is_name);

        let mut text = Cow::Borrowed(text);
        for range in late_declarations.iter().chain(&bare_doctype) {
            let bytes = text[range.clone()].bytes();
            let blank = bytes.map(|byte| if byte == b'\n' { '\n' } else { ' ' });
            let blank: String = blank.collect();
            text.to_mut().replace_range(range.clone(), &blank);
        }
        Self {
            text,
            late_declarations,
            bare_doctype,
        }
    }

    pub(super) fn report(&self, departures: &mut Departures) {
        let mut note = |found: Option<&Range<usize>>, message: &str, help: &str| {
            if let Some(range) = found {
                departures.note(Span::new(range.start, range.end), message.into(), help);
            }
        };
        note(
            self.late_declarations.first(),
            "`<?xml` does not start the file, and is ignored",
            "keep one, above every comment and blank line",
        );
        note(
            self.bare_doctype.as_ref(),
            "this DOCTYPE is ignored",
            "remove it",
        );
    }
}

/// Where the next markup after comments is, if it has these ends and what is between them fits.
fn markup(
    text: &str,
    from: usize,
    start: &str,
    end: &str,
    fits: impl Fn(&str) -> bool,
) -> Option<Range<usize>> {
    let mut rest = text[from..].trim_start_matches(is_xml_space);
    while let Some(comment) = rest.strip_prefix("<!--") {
        rest = comment
            .split_once("-->")?
            .1
            .trim_start_matches(is_xml_space);
    }
    let (inside, after) = rest.strip_prefix(start)?.split_once(end)?;
    fits(inside).then(|| text.len() - rest.len()..text.len() - after.len())
}
