//! CSV in which every cell stays text when a spreadsheet opens it.

use std::io::{self, Write};

use crate::runtime::text::one_line;

/// Starts with a byte-order mark, without which some spreadsheets misread UTF-8.
pub fn write_heading(out: &mut impl Write, columns: &[&str]) -> io::Result<()> {
    write!(out, "\u{feff}")?;
    write_row(out, columns)
}

pub fn write_row(
    out: &mut impl Write,
    cells: impl IntoIterator<Item = impl AsRef<str>>,
) -> io::Result<()> {
    let mut row = csv::WriterBuilder::new()
        .terminator(csv::Terminator::CRLF)
        .quote_style(csv::QuoteStyle::NonNumeric)
        .buffer_capacity(512)
        .from_writer(Vec::new());
    row.write_record(cells.into_iter().map(|cell| inert(cell.as_ref())))?;
    out.write_all(&row.into_inner().map_err(|failure| failure.into_error())?)
}

/// An apostrophe keeps a formula from running. Where `;` is the separator, a spreadsheet may start a
/// cell there too.
fn inert(cell: &str) -> String {
    let is_formula = |part: &str| {
        let start = part.trim_start_matches([' ', '"', '\u{a0}', '\u{3000}']);
        start.starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
    };
    let guard = |part| format!("{}{part}", if is_formula(part) { "'" } else { "" });
    let line = one_line(cell);
    line.split(';').map(guard).collect::<Vec<_>>().join(";")
}

#[cfg(test)]
mod tests {
    #[test]
    fn formulas_and_line_breaks_are_disarmed() {
        let mut out = Vec::new();
        super::write_row(&mut out, ["=1+1", " @x", "a;-2", "\t=b\n", "a@b", "7"]).unwrap();
        let expected = r#""'=1+1","' @x","a;'-2","\t=b\n","a@b",7"#;
        assert_eq!(String::from_utf8(out).unwrap(), format!("{expected}\r\n"));
    }
}
