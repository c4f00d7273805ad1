//! `import`: members from a CSV file.

use std::fmt::{self, Display, Formatter};
use std::path::PathBuf;

use phera_net::terminal::{Report, count, list, pairs, table, unreached_warning};
use phera_net::{Period, control, read_file};
use phera_wire::{Error, Identity, Label, MemberName, Profile, Result, TicketKind};
use serde::Serialize;

use super::operator::Operator;
use super::roster::{self, Spelling};
use crate::daemon::Command;
use crate::reports::{ImportPlan, ImportStep};

#[derive(clap::Args)]
pub(super) struct Import {
    /// With the headings `name`, and perhaps `org` and `roles`; any other is an attribute
    #[arg(value_name = "FILE.csv")]
    file: PathBuf,
    /// Show what would change, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// How long the new members' tickets can be used [default: the `ticket_life` setting]
    #[arg(long, value_name = "TIME")]
    expires: Option<Period>,
    #[command(flatten)]
    spelling: Spelling,
}

impl Operator<'_> {
    pub(super) async fn import(&self, import: Import) -> Result<Imported> {
        let in_file = |error: Error| error.context(import.file.display());
        let text = phera_policy::decode_text(&read_file(&import.file)?).map_err(|error| {
            in_file(Error::bad_input(format_args!(
                "{error} (a spreadsheet calls that \"CSV UTF-8\")"
            )))
        })?;
        let (org, known) = (&self.view.me.name.org, self.conventions().await?);
        let (roster, warnings) =
            roster::read(&text, org, &known, import.spelling).map_err(in_file)?;
        let secrets: Vec<_> = roster
            .entrants
            .iter()
            .map(|_| Identity::generate())
            .collect();
        let command = Command::Import {
            roster,
            tickets: (!import.dry_run).then(|| secrets.iter().map(Identity::key).collect()),
            life: import.expires,
        };
        let ImportPlan { steps, unreached } = control::call(self.home, command).await?;
        let row = |((change, profile), secret): ((ImportStep, Profile), &Identity)| ImportedRow {
            ticket: (change == ImportStep::Invite && !import.dry_run)
                .then(|| self.ticket(TicketKind::Node, secret)),
            attrs: profile.attrs.to_json(),
            roles: profile.roles.into_iter().collect(),
            member: profile.name,
            change,
        };
        Ok(Imported {
            dry_run: import.dry_run,
            members: steps.into_iter().zip(&secrets).map(row).collect(),
            unreached,
            warnings,
        })
    }
}

#[derive(Serialize)]
pub(super) struct Imported {
    dry_run: bool,
    members: Vec<ImportedRow>,
    unreached: Vec<MemberName>,
    warnings: Vec<String>,
}

#[derive(Serialize)]
struct ImportedRow {
    member: MemberName,
    change: ImportStep,
    roles: Vec<Label>,
    attrs: serde_json::Value,
    ticket: Option<String>,
}

impl Display for Imported {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let rows = self.members.iter().map(|row| {
            let change = format!("{:?}", row.change).to_lowercase();
            [
                row.member.to_string(),
                change,
                list(&row.roles),
                pairs(&row.attrs),
            ]
        });
        table(f, ["MEMBER", "CHANGE", "ROLES", "ATTRIBUTES"], rows)?;
        if self.dry_run {
            return f.write_str("\nThis was a dry run, and nothing has changed.");
        }
        let tickets = self
            .members
            .iter()
            .filter_map(|row| Some((&row.member, row.ticket.as_ref()?)));
        let tickets: Vec<_> = tickets.collect();
        if !tickets.is_empty() {
            writeln!(f, "\n{}, shown only now:", count(tickets.len(), "ticket"))?;
        }
        let mut lines = tickets.into_iter();
        lines.try_for_each(|(member, ticket)| writeln!(f, "{member} {ticket}"))
    }
}

impl Report for Imported {
    fn warnings(&self) -> Vec<String> {
        [self.warnings.clone(), unreached_warning(&self.unreached)].concat()
    }
}
