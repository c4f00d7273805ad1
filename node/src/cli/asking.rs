//! Asking the user before a command opens existing items.

use std::fmt::{self, Display, Formatter};
use std::io::{self, IsTerminal, Write};

use phera_net::terminal::{Report, note};
use phera_wire::{Error, Result};
use serde::Serialize;

use crate::reports::Findings;

/// Whether somebody can see a question and answer it. A script is never asked.
pub(super) fn has_terminal() -> bool {
    io::stdin().is_terminal() && io::stderr().is_terminal()
}

/// On a terminal, shows what a change would open, and fails unless the user agrees. Returns the
/// warnings that it has shown, so that they need not be repeated.
pub(super) fn confirm_opening(findings: &Findings) -> Result<Vec<String>> {
    match findings.opens.is_empty() {
        true => Ok(Vec::new()),
        false => confirm(findings),
    }
}

/// The same, whatever the findings are.
pub(super) fn confirm(findings: &Findings) -> Result<Vec<String>> {
    if !has_terminal() {
        return Ok(Vec::new());
    }
    findings.intended().iter().for_each(note);
    (findings.warnings.iter()).for_each(|it| note(format_args!("warning: {it}")));
    let _seen_or_not = write!(io::stderr(), "Go ahead? [y/N] ");
    let mut answer = String::new();
    let _no_answer_is_no = io::stdin().read_line(&mut answer);
    match answer.trim().to_lowercase().as_str() {
        "y" | "yes" => Ok(findings.warnings.clone()),
        _ => Err(Error::failed(
            "nothing was changed; --yes goes ahead without asking",
        )),
    }
}

/// A report of which some warnings are on the screen already. Its JSON still lists them.
#[derive(Serialize)]
#[serde(transparent)]
pub(super) struct Unrepeated<R> {
    pub(super) report: R,
    #[serde(skip)]
    pub(super) shown: Vec<String>,
}

impl<R: Display> Display for Unrepeated<R> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.report.fmt(f)
    }
}

impl<R: Report> Report for Unrepeated<R> {
    fn warnings(&self) -> Vec<String> {
        let mut warnings = self.report.warnings();
        warnings.retain(|it| !self.shown.contains(it));
        warnings
    }

    fn exit_code(&self) -> u8 {
        self.report.exit_code()
    }
}
