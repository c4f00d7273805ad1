//! `audit`, `audit verify` and `audit reconcile`.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{self, BufWriter, Seek, Write};

use clap::{Args, Subcommand};
use phera_net::daemon::block_on;
use phera_net::terminal::{Globals, PARTLY_DONE, count, inert_json, list, note, one_line};
use phera_net::trail::{self, Selection, Span};
use phera_net::{Home, control};
use phera_wire::message::{TrailCursor, TrailFilter};
use phera_wire::{Error, MemberName, Result};
use serde::Serialize;

use super::root::NetworkView;
use crate::daemon::Command;
use crate::reports::{Attributed, Incident, Reconciled};

#[derive(Args)]
#[command(args_conflicts_with_subcommands = true)]
pub(super) struct Audit {
    #[command(subcommand)]
    check: Option<Check>,
    #[command(flatten)]
    selection: Selection,
}

#[derive(Subcommand)]
enum Check {
    /// Look for an altered, dropped or truncated record in this supernode's trail
    #[command(after_help = "Example: phera-supernode audit verify")]
    Verify,
    /// Name the member behind each use of a card, and list the uses that have none
    #[command(after_help = "Example: phera-supernode audit reconcile --host station --since 7d")]
    Reconcile(Span),
}

pub(super) fn run(home: &Home, globals: &Globals, audit: Audit) -> Result<u8> {
    if let Some(Check::Verify) = audit.check {
        return globals.show(&trail::verify_command(home, Command::VerifyTrail)?);
    }
    let view = block_on(NetworkView::fetch(home))?;
    let member = |name: &str| view.member(name);
    if let Some(Check::Reconcile(span)) = audit.check {
        return reconcile(home, globals.json, &span.filter(member)?);
    }
    let filter = TrailFilter {
        item: audit
            .selection
            .item
            .as_deref()
            .map(str::parse)
            .transpose()?,
        ..audit.selection.filter(member)?
    };
    audit.selection.show(globals, |cursor| {
        let filter = filter.clone();
        block_on(control::call(home, Command::Trail { filter, cursor }))
    })
}

/// Both lists wait in files until they are whole, so a failure prints no half of a document.
fn reconcile(home: &Home, as_json: bool, filter: &TrailFilter) -> Result<u8> {
    let (mut attributed, mut incidents) = (Spool::new(home, as_json)?, Spool::new(home, as_json)?);
    let (mut next, mut silent) = (Some(TrailCursor::default()), BTreeSet::<MemberName>::new());
    while let Some(cursor) = next {
        let filter = filter.clone();
        let page: Reconciled =
            block_on(control::call(home, Command::Reconcile { filter, cursor }))?;
        attributed.extend(&page.attributed, attribution_line)?;
        incidents.extend(&page.incidents, incident_line)?;
        silent.extend(page.silent);
        next = page.next;
    }
    let print = || {
        let out = &mut BufWriter::new(io::stdout().lock());
        if as_json {
            attributed.print(out, "{\n  \"attributed\": [")?;
            incidents.print(out, "\n  ],\n  \"incidents\": [")?;
            let (complete, silent) = (silent.is_empty(), serde_json::to_string(&silent)?);
            writeln!(
                out,
                "\n  ],\n  \"complete\": {complete},\n  \"silent\": {silent}\n}}"
            )?;
        } else {
            let heading = format!("{} attributed", count(attributed.count, "use"));
            attributed.print(out, &heading)?;
            let heading = format!("\n{}", count(incidents.count, "incident"));
            incidents.print(out, &heading)?;
            writeln!(out)?;
        }
        out.flush()
    };
    match print() {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => return Err(unwritable(error)),
        _ if silent.is_empty() => return Ok(0),
        _ => {}
    }
    note(format_args!(
        "warning: {} did not answer, so uses may be missing",
        list(&silent)
    ));
    Ok(PARTLY_DONE)
}

fn attribution_line(Attributed { member, used }: &Attributed) -> String {
    let (card, item) = (&used.card, list(&used.item));
    format!(
        "{:.0}  {member} got {item} at {}, with card {card}",
        used.time, used.host
    )
}

fn incident_line(Incident { kind, used, .. }: &Incident) -> String {
    let (card, item, (kind, why)) = (&used.card, list(&used.item), kind.words());
    format!(
        "{:.0}  {kind}: {card} got {item} at {}, {why}",
        used.time, used.host
    )
}

struct Spool {
    file: BufWriter<File>,
    as_json: bool,
    count: u64,
}

impl Spool {
    fn new(home: &Home, as_json: bool) -> Result<Self> {
        let file = tempfile::tempfile_in(home.dir()).map_err(unwritable)?;
        Ok(Self {
            file: BufWriter::new(file),
            as_json,
            count: 0,
        })
    }

    fn extend<T: Serialize>(&mut self, rows: &[T], as_text: fn(&T) -> String) -> Result<()> {
        for row in rows {
            let written = if self.as_json {
                let json = serde_json::to_string(row).map_err(Error::failed)?;
                let comma = if self.count == 0 { "" } else { "," };
                write!(self.file, "{comma}\n    {}", inert_json(&json))
            } else {
                write!(self.file, "\n  {}", one_line(&as_text(row)))
            };
            written.map_err(unwritable)?;
            self.count += 1;
        }
        self.file.flush().map_err(unwritable)
    }

    fn print(&self, out: &mut impl Write, heading: &str) -> io::Result<()> {
        let mut file = self.file.get_ref();
        file.rewind()?;
        out.write_all(heading.as_bytes())?;
        io::copy(&mut file, out).map(drop)
    }
}

fn unwritable(error: io::Error) -> Error {
    Error::failed(format_args!("cannot write the report: {error}"))
}
