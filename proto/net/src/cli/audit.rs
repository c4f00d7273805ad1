//! The `audit` command of both daemons.

use std::fmt::{self, Display, Formatter};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use phera_wire::audit::{Decision, Event, Kind};
use phera_wire::message::{TrailCursor, TrailFilter, TrailPage};
use phera_wire::{Error, MemberName, Result, Time};
use serde::Serialize;

use super::export::Format;
use super::terminal::{self, Globals, PARTLY_DONE, Report};
use crate::control;
use crate::disk::{Home, IoContext};
use crate::runtime::block_on;
use crate::runtime::text::{count, list, size, table};
use crate::trail_layer::{AuditListing, Listing, Trail, Verdict, each_entry, moment};

/// The options that say where and when.
#[derive(Clone, Debug, clap::Args)]
pub struct Span {
    /// Only what happened at this host
    #[arg(long, value_name = "MEMBER")]
    pub host: Option<String>,
    /// From this time on: 2026-03-01, 2026-03-01T09:00Z, or how long ago, such as 12h
    #[arg(long, value_name = "TIME", value_parser = moment)]
    since: Option<Time>,
    /// Before this time
    #[arg(long, value_name = "TIME", value_parser = moment)]
    until: Option<Time>,
}

impl Span {
    pub fn filter(&self, member: impl Fn(&str) -> Result<MemberName>) -> Result<TrailFilter> {
        Ok(TrailFilter {
            host: self.host.as_deref().map(member).transpose()?,
            since: self.since,
            until: self.until,
            ..TrailFilter::default()
        })
    }
}

#[derive(Clone, Debug, clap::Args)]
pub struct Selection {
    /// Only what this member or card did, or what was done about it
    #[arg(long, value_name = "MEMBER", alias = "subject")]
    member: Option<String>,
    /// Only what concerns this item
    #[arg(long)]
    pub item: Option<String>,
    #[command(flatten)]
    span: Span,
    /// Show only this many of the newest
    #[arg(
        long,
        value_name = "N",
        default_value_t = 10_000,
        conflicts_with = "format"
    )]
    limit: usize,
    /// Export every event that matches
    #[arg(long)]
    format: Option<Format>,
    /// Export to this new file [default: standard output]
    #[arg(short, long, value_name = "FILE", requires = "format")]
    output: Option<PathBuf>,
}

impl Selection {
    /// The filter, apart from its item. `member` reads a name as its user typed it.
    pub fn filter(&self, member: impl Fn(&str) -> Result<MemberName>) -> Result<TrailFilter> {
        Ok(TrailFilter {
            member: self.member.as_deref().map(&member).transpose()?,
            ..self.span.filter(member)?
        })
    }

    pub fn show(
        &self,
        globals: &Globals,
        fetch: impl FnMut(TrailCursor) -> Result<TrailPage>,
    ) -> Result<u8> {
        match (self.format, &self.output) {
            (None, _) => globals.show(&AuditListing::newest(self.limit, fetch)?),
            (Some(format), Some(path)) => globals.show(&export_to(path, format, fetch)?),
            (Some(_), None) if globals.json => Err(Error::bad_input(
                "--json prints one document, so an export needs a file; add -o FILE",
            )),
            (Some(format), None) => {
                let mut output = StandardOutput::default();
                let exported = match export(&mut output, Path::new("the output"), format, fetch) {
                    Err(_) if output.is_closed => return Ok(0),
                    exported => exported?,
                };
                exported.warnings().iter().for_each(terminal::note);
                Ok(exported.exit_code())
            }
        }
    }
}

/// Notes that its reader has gone, as `head` does, which is no failure.
#[derive(Default)]
struct StandardOutput {
    is_closed: bool,
}

impl StandardOutput {
    fn noting<T>(&mut self, outcome: io::Result<T>) -> io::Result<T> {
        outcome.inspect_err(|it| self.is_closed |= it.kind() == io::ErrorKind::BrokenPipe)
    }
}

impl Write for StandardOutput {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.noting(io::stdout().write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.noting(io::stdout().flush())
    }
}

fn export_to(
    path: &Path,
    format: Format,
    fetch: impl FnMut(TrailCursor) -> Result<TrailPage>,
) -> Result<Exported> {
    let exists = || {
        Error::bad_input(format_args!(
            "{} already exists; choose another path with -o",
            path.display()
        ))
    };
    if path.symlink_metadata().is_ok() {
        return Err(exists());
    }
    let folder = std::path::absolute(path).at("write", path)?;
    let draft = tempfile::NamedTempFile::new_in(folder.parent().unwrap_or(&folder));
    let draft = draft.at("write", path)?;
    let exported = export(draft.as_file(), path, format, fetch)?;
    draft.as_file().sync_all().at("write", path)?;
    draft.persist_noclobber(path).map_err(|_| exists())?;
    Ok(exported)
}

fn export(
    out: impl Write,
    path: &Path,
    format: Format,
    fetch: impl FnMut(TrailCursor) -> Result<TrailPage>,
) -> Result<Exported> {
    let (mut out, mut exported) = (BufWriter::new(out), 0);
    format.begin(&mut out).at("write", path)?;
    let silent = each_entry(fetch, |entry| {
        exported += 1;
        format.write(&mut out, &entry.into()).at("write", path)
    })?;
    out.flush().at("write", path)?;
    Ok(Exported { exported, silent })
}

fn silent_warning(silent: &[MemberName]) -> Option<String> {
    let warning = || format!("{} did not answer, so events may be missing", list(silent));
    (!silent.is_empty()).then(warning)
}

#[derive(Serialize)]
struct Exported {
    exported: u64,
    silent: Vec<MemberName>,
}

impl Display for Exported {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "exported {}", count(self.exported, "event"))
    }
}

impl Report for Exported {
    fn warnings(&self) -> Vec<String> {
        Vec::from_iter(silent_warning(&self.silent))
    }

    fn exit_code(&self) -> u8 {
        if self.silent.is_empty() {
            0
        } else {
            PARTLY_DONE
        }
    }
}

impl Display for AuditListing {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write_events(f, self.events.iter().map(|it| &it.event))
    }
}

impl Display for Listing {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write_events(f, self.events.iter())
    }
}

fn write_events<'a>(
    f: &mut Formatter<'_>,
    events: impl ExactSizeIterator<Item = &'a Event>,
) -> fmt::Result {
    if events.len() == 0 {
        return f.write_str("No event matches.");
    }
    let text = |value: Option<String>| value.unwrap_or_default();
    let rows = events.map(|event| {
        [
            event.when().to_string(),
            event.subject.to_string(),
            event.action.clone(),
            text(event.item.as_ref().map(ToString::to_string)),
            outcome(event).into(),
            event.host.as_ref().unwrap_or(&event.recorder).to_string(),
            notes(event),
        ]
    });
    let heading = [
        "TIME", "SUBJECT", "ACTION", "ITEM", "OUTCOME", "AT", "NOTES",
    ];
    table(f, heading, rows)
}

fn outcome(event: &Event) -> &'static str {
    match (event.kind, event.decision) {
        (Kind::Stop, _) => "stopped",
        (Kind::Gap, _) => "gap",
        (_, Decision::Deny) => "refused",
        (Kind::Decision, _) => "permitted",
        (Kind::Grant, _) => "granted",
        (Kind::Transfer, _) => "began",
        (Kind::End, _) => "ended",
        (Kind::Admin, _) => "done",
    }
}

fn notes(event: &Event) -> String {
    let notes = [
        event
            .card
            .as_ref()
            .map(|card| format!("card {}", card.name)),
        (!event.roles.is_empty()).then(|| format!("as {}", list(&event.roles))),
        event.view.then(|| "a view".into()),
        event.offline.then(|| "offline".into()),
        event.bytes.map(|bytes| size(bytes).to_string()),
        event.detail.clone(),
    ];
    notes.into_iter().flatten().collect::<Vec<_>>().join("; ")
}

impl Report for AuditListing {
    fn warnings(&self) -> Vec<String> {
        gap_warnings(self.omitted, &self.silent)
    }
}

impl Report for Listing {
    fn warnings(&self) -> Vec<String> {
        gap_warnings(self.omitted, &self.silent)
    }
}

fn gap_warnings(omitted: u64, silent: &[MemberName]) -> Vec<String> {
    let omitted = (omitted > 0).then(|| {
        let events = count(omitted, "older event");
        format!("{events} matched too; narrow the filter, or export all with --format")
    });
    omitted.into_iter().chain(silent_warning(silent)).collect()
}

/// `audit verify`, by the daemon if it is running.
pub fn verify_command(home: &Home, command: impl Serialize) -> Result<Verdict> {
    home.check_set_up()?;
    match home.is_running() {
        true => block_on(control::call(home, command)),
        false => Trail::verify_stopped(home),
    }
}

impl Report for Verdict {
    fn warnings(&self) -> Vec<String> {
        self.warnings.clone()
    }

    fn exit_code(&self) -> u8 {
        u8::from(!self.intact)
    }
}
