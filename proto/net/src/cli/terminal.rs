//! What commands print, and the codes that they exit with.

use std::ffi::OsString;
use std::fmt::{self, Display};
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use phera_wire::{Error, MemberName, Result};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use super::help::CommandGroup;
use super::help::grouped;
use crate::runtime::text::{inert_json, list, printable};

/// The exit code for "done in part".
pub const PARTLY_DONE: u8 = 6;
/// The exit code when the reader of piped data has gone. A shell reports the same of `cp`.
pub const PIPE_CLOSED: u8 = 141;

/// The options that every program takes, before or after its subcommand.
#[derive(Clone, Debug, clap::Args)]
pub struct Globals {
    /// The state folder, through which commands reach the running daemon
    #[arg(long, global = true, env = "PHERA_DIR", value_name = "DIR")]
    pub dir: Option<PathBuf>,
    /// Print one JSON document on standard output
    #[arg(long, global = true)]
    pub json: bool,
}

/// The result of a command.
pub trait Report: Serialize + Display {
    /// Lines for standard error.
    fn warnings(&self) -> Vec<String> {
        Vec::new()
    }

    fn exit_code(&self) -> u8 {
        0
    }
}

impl Globals {
    /// Prints a report, and returns its exit code.
    pub fn show(&self, report: &impl Report) -> Result<u8> {
        let text = match self.json {
            true => inert_json(&serde_json::to_string_pretty(report).map_err(Error::failed)?),
            false => printable(&report.to_string()),
        };
        print(text.trim_end())?;
        report
            .warnings()
            .iter()
            .for_each(|warning| note(format_args!("warning: {warning}")));
        Ok(report.exit_code())
    }
}

/// Parses the arguments, runs `main`, and turns its outcome into output and an exit code.
pub fn run_program<Cli: clap::Parser>(
    args: Vec<OsString>,
    main: impl FnOnce(Cli) -> Result<u8>,
) -> ExitCode {
    run_grouped_program(args, &[], main)
}

/// The same, for a program whose help lists its commands in these groups.
pub fn run_grouped_program<Cli: clap::Parser>(
    args: Vec<OsString>,
    groups: &[CommandGroup],
    main: impl FnOnce(Cli) -> Result<u8>,
) -> ExitCode {
    let wants_json = args.iter().any(|arg| arg == "--json");
    // Laying the groups out takes time, which only a command that prints help should spend.
    let regrouped = |usage| {
        let again = grouped(Cli::command(), groups).try_get_matches_from(&args);
        again.err().unwrap_or(usage)
    };
    let error = match Cli::try_parse_from(&args).map_err(regrouped) {
        Ok(cli) => match main(cli) {
            Ok(code) => return code.into(),
            Err(error) => {
                note(format_args!("error: {error}"));
                error
            }
        },
        Err(usage) => {
            let _ = usage.print();
            if !usage.use_stderr() {
                return ExitCode::SUCCESS;
            }
            Error::bad_input(usage.to_string().trim().trim_start_matches("error: "))
        }
    };
    if wants_json {
        let _ = print(&inert_json(&format!(
            "{:#}",
            serde_json::json!({ "error": error })
        )));
    }
    error.exit_code().into()
}

/// Prints a line on standard output. A reader that has gone, such as `head`, is not a failure.
pub fn print(text: &str) -> Result<()> {
    match text.is_empty() {
        true => Ok(()),
        false => writeln!(io::stdout(), "{text}").or_else(|error| match error.kind() {
            io::ErrorKind::BrokenPipe => Ok(()),
            _ => Err(Error::failed(format_args!(
                "cannot write the output: {error}"
            ))),
        }),
    }
}

/// Prints a line on standard error.
pub fn note(text: impl Display) {
    let _ = writeln!(io::stderr(), "{}", printable(&text.to_string()));
}

/// A change that is in force.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Done {
    pub done: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub version: Option<u64>,
    pub unreached: Vec<MemberName>,
}

impl Done {
    /// A change that concerns no other member.
    pub fn saying(done: impl Display) -> Self {
        Self {
            done: done.to_string(),
            version: None,
            unreached: Vec::new(),
        }
    }
}

impl Display for Done {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.done)
    }
}

impl Report for Done {
    fn warnings(&self) -> Vec<String> {
        unreached_warning(&self.unreached)
    }
}

/// What to say of the members that a change did not reach.
pub fn unreached_warning(members: &[MemberName]) -> Vec<String> {
    let warning = || {
        format!(
            "{} could not be told, and will catch up before serving again",
            list(members)
        )
    };
    (!members.is_empty()).then(warning).into_iter().collect()
}
