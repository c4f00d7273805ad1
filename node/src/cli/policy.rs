//! The policy commands, which read files here so that errors can point into them.

use std::path::{Path, PathBuf};

use clap::{Args, Subcommand};
use phera_net::daemon::block_on;
use phera_net::terminal::{Report, list, note};
use phera_net::{Clock, control, read_file, read_policy};
use phera_policy::{Block, Document, Policy, RequestFile};
use phera_wire::{Error, ErrorKind, Label, PolicyText, Result};

use super::asking::{Unrepeated, confirm_opening, has_terminal};
use super::client::Client;
use crate::reports::{Checked, Evaluated, PolicyInForce, Rehearsed, ShownPolicy};
use crate::service::control::Command;
use crate::service::files::{check_view_rules, read_schema};

#[derive(Args)]
#[command(next_help_heading = "XACML")]
pub(super) struct Xacml {
    /// A folder of the policies that the file refers to
    #[arg(long, value_name = "DIR")]
    pub(super) refs: Option<PathBuf>,
    /// The block that the file stands for, or that `eval` evaluates
    #[arg(long, value_name = "BLOCK")]
    pub(super) block: Option<Block>,
}

#[derive(Args)]
pub(super) struct SetArgs {
    file: PathBuf,
    /// The item that it is for [default: this node, and so every item that lacks a block of its own]
    #[arg(long)]
    item: Option<String>,
    /// The schema that it is for, and so all its instances
    #[arg(long, value_name = "NAME", conflicts_with = "item")]
    schema: Option<String>,
    /// Do not ask before opening existing items to more readers; only a terminal is ever asked
    #[arg(short, long)]
    yes: bool,
    /// Say what it would open and what looks wrong, and change nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    xacml: Xacml,
}

#[derive(Subcommand)]
pub(super) enum PolicyCommand {
    /// Put a policy in force for this node, or for one of its items or schemas
    #[command(after_help = "Example: phera-node policy set partners.policy --item reports/q3.csv")]
    Set(SetArgs),
    /// Print the policy of this node, or of one of its items or schemas, and all else that applies
    #[command(after_help = "Example: phera-node policy show --item reports/q3.csv")]
    Show {
        /// The item that it is for [default: this node]
        #[arg(long)]
        item: Option<String>,
        /// The schema that it is for, and so all its instances
        #[arg(long, value_name = "NAME", conflicts_with = "item")]
        schema: Option<String>,
    },
    /// Check a policy file for errors and likely mistakes; needs no daemon
    #[command(after_help = "Example: phera-node policy check partners.policy")]
    Check {
        file: PathBuf,
        /// Also check that each rule of its `view` names something in this schema
        #[arg(long, value_name = "ROOT.xsd")]
        xsd: Option<PathBuf>,
        /// An XML catalog with local copies of what that schema imports by URL
        #[arg(long, value_name = "FILE", requires = "xsd")]
        catalog: Vec<PathBuf>,
        #[command(flatten)]
        xacml: Xacml,
    },
    /// Decide a request, in JSON or XACML, against a policy file; needs no daemon
    #[command(
        after_help = "Example: phera-node policy eval partners.policy --request request.json"
    )]
    Eval {
        file: PathBuf,
        /// The request to decide
        #[arg(long, value_name = "FILE")]
        request: PathBuf,
        /// The network policy whose roles apply
        #[arg(long, value_name = "FILE")]
        network: Option<PathBuf>,
        #[command(flatten)]
        xacml: Xacml,
    },
}

pub(super) fn run(client: &Client<'_>, command: PolicyCommand) -> Result<u8> {
    match command {
        PolicyCommand::Set(args) => set(client, args),
        PolicyCommand::Show {
            schema: Some(name), ..
        } => client.show::<ShownPolicy>(Command::ShowSchemaPolicy(name)),
        PolicyCommand::Show { item, .. } => client.show::<ShownPolicy>(Command::ShowPolicy(item)),
        PolicyCommand::Check {
            file,
            xsd,
            catalog,
            xacml,
        } => client
            .0
            .show(&check(&file, xsd.as_deref(), &catalog, &xacml)?),
        PolicyCommand::Eval {
            file,
            request,
            network,
            xacml,
        } => client
            .0
            .show(&eval(&file, &request, network.as_deref(), &xacml)?),
    }
}

fn set(client: &Client<'_>, args: SetArgs) -> Result<u8> {
    let (policy, document) = load(&args.file, &args.xacml)?;
    let (rehearsing, setting) = match (args.schema, args.item) {
        (Some(name), _) => (
            Command::RehearseSchemaPolicy {
                name: name.clone(),
                policy: policy.clone(),
            },
            Command::SetSchemaPolicy { name, policy },
        ),
        (None, None) if document.block_was_assumed() => return Err(names_no_block(&args.file)),
        (None, item) => (
            Command::RehearsePolicy {
                item: item.clone(),
                policy: policy.clone(),
            },
            Command::SetPolicy { item, policy },
        ),
    };
    let home = client.home()?;
    let of_text = Vec::from_iter(document.warnings().iter().map(ToString::to_string));
    let mut shown = of_text.clone();
    if args.dry_run || !args.yes && has_terminal() {
        let mut report: Rehearsed = block_on(control::call(&home, rehearsing))?;
        if args.dry_run {
            report.findings.warnings.extend(of_text);
            return client.0.show(&Unrepeated { report, shown });
        }
        shown.extend(confirm_opening(&report.findings)?);
    }
    let mut report: PolicyInForce = block_on(control::call(&home, setting))?;
    report.findings.warnings = [report.warnings(), of_text].concat();
    client.0.show(&Unrepeated { report, shown })
}

/// Asks before `schema add` opens a schema's instances. Returns the warnings that it has shown.
pub(super) fn confirm_for_schema(
    client: &Client<'_>,
    name: &Label,
    policy: &PolicyText,
) -> Result<Vec<String>> {
    if !has_terminal() {
        return Ok(Vec::new());
    }
    let (name, policy) = (name.to_string(), policy.clone());
    let rehearsing = Command::RehearseSchemaPolicy { name, policy };
    match block_on(control::call::<Rehearsed>(&client.home()?, rehearsing)) {
        Ok(rehearsed) => confirm_opening(&rehearsed.findings),
        // The schema is new, or the policy is for new files, which only an unused name can be given.
        Err(error) if matches!(error.kind, ErrorKind::NotFound | ErrorKind::BadInput) => {
            Ok(Vec::new())
        }
        Err(error) => Err(error),
    }
}

/// Reads a policy, and prints its warnings.
pub(super) fn load(file: &Path, xacml: &Xacml) -> Result<(PolicyText, Document)> {
    let (text, document) = read_policy(file, xacml.refs.as_deref(), xacml.block)?;
    document
        .warnings()
        .iter()
        .for_each(|warning| note(warning.render(&file.display().to_string()).trim_end()));
    Ok((text, document))
}

pub(super) fn load_optional(file: Option<&Path>, xacml: &Xacml) -> Result<Option<PolicyText>> {
    file.map(|file| Ok(load(file, xacml)?.0)).transpose()
}

fn names_no_block(file: &Path) -> Error {
    Error::bad_input(format_args!(
        "{} does not say which block it stands for; add --block with one of {}",
        file.display(),
        list(Block::ALL)
    ))
}

fn check(
    file: &Path,
    schema: Option<&Path>,
    catalogs: &[PathBuf],
    xacml: &Xacml,
) -> Result<Checked> {
    let (_, document) = load(file, xacml)?;
    if let Some(root) = schema {
        let bundle = read_schema(root, catalogs)?.bundle;
        document
            .view()
            .iter()
            .try_for_each(|view| check_view_rules(Some(&bundle), view))?;
    }
    Ok(Checked {
        file: file.display().to_string(),
        valid: true,
        blocks: document
            .blocks()
            .map(|block| block.to_string())
            .chain(document.view().map(|_| "view".into()))
            .collect(),
        warnings: document
            .warnings()
            .iter()
            .map(ToString::to_string)
            .collect(),
    })
}

fn eval(file: &Path, request: &Path, network: Option<&Path>, xacml: &Xacml) -> Result<Evaluated> {
    let (_, document) = read_policy(file, xacml.refs.as_deref(), xacml.block)?;
    let request = RequestFile::parse(&read_file(request)?)
        .map_err(|error| phera_net::load_error(&error, request))?;
    let block = match (xacml.block, &document.blocks().collect::<Vec<_>>()[..]) {
        (Some(block), _) | (None, &[block]) => block,
        (None, _) => Block::Access,
    };
    let policy = document.block(block).unwrap_or_else(|| {
        note(format_args!(
            "note: {} has no `{block}` block, so this is what applies without one",
            file.display()
        ));
        Policy::when_absent(block)
    });
    let now = Clock::default().now().timestamp();
    let outcome = match network {
        Some(file) => request.evaluate_under(policy, read_policy(file, None, None)?.1.roles(), now),
        None => request.evaluate_under(policy, document.roles(), now),
    };
    let warnings = request.warnings(policy, now);
    Ok(Evaluated::new(block, &outcome, warnings))
}
