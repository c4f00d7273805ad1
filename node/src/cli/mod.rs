//! The command line of `phera-node`.

mod args;
mod documents;
mod policy;

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use indicatif::{ProgressBar, ProgressStyle};
use phera_net::control::{self, Progress};
use phera_net::daemon::{self, block_on};
use phera_net::terminal::{self, Globals, Report, note, one_line};
use phera_net::{CardFile, Home, Program, trail};
use phera_policy::nfc;
use phera_policy::usage::Change;
use phera_wire::message::Search;
use phera_wire::{AttrValue, Attrs, Error, MemberName, ReplicationSpec, Result, Scalar};
use serde::de::DeserializeOwned;

use self::args::{Cli, PolicyCommand, Subcommands};
use crate::commands::Command;
use crate::daemon::Daemon;
use crate::get::Get;
use crate::persona::Persona;
use crate::publish::Publish;
use crate::put::Put;
use crate::reports::{
    Adjusted, Done, Explained, Found, Got, Held, OfflineStatus, Published, Replicas, Scrubbed,
    ShownPolicy, ShownTerms, Status, Usage, Versions,
};
use crate::search::checked;
use crate::setup;
use crate::view::worker;

/// Runs `phera-node` with these arguments, the first of which is the program's name.
pub fn main(args: Vec<OsString>) -> ExitCode {
    match args.get(1) {
        Some(first) if first == worker::ARGUMENT => worker::main(),
        _ => terminal::run_program(args, run),
    }
}

fn run(Cli { globals, command }: Cli) -> Result<u8> {
    let client = Client(&globals);
    match command {
        Subcommands::Join {
            ticket,
            listen,
            advertise,
        } => globals.show(&block_on(setup::join(
            &client.home()?,
            &ticket,
            listen,
            advertise,
        ))?),
        Subcommands::Run(args) => daemon::run(&client.home()?, &globals, &args, Daemon::start),
        Subcommands::Stop => globals.show(&daemon::stop(&client.home()?)?),
        Subcommands::Status { item: None } => client.show::<Status>(Command::Status),
        Subcommands::Status { item: Some(item) } => {
            client.show::<Replicas>(Command::ItemStatus(item))
        }
        Subcommands::Publish(args) => client.show::<Published>(publish(args)?),
        Subcommands::Search(args) => client.show::<Found>(search(args)?),
        Subcommands::Get(args) => client.show::<Got>(get(args)?),
        Subcommands::Place(args) => client.show::<Replicas>(place(args)?),
        Subcommands::Operating(command) => command.run(&client.home()?, &globals),
        Subcommands::Manual(command) => command.run::<Cli>(&globals),
        Subcommands::Ls => client.show::<Held>(Command::List),
        Subcommands::Versions { item, acting } => {
            client.show::<Versions>(Command::Versions(item, persona(acting)?))
        }
        Subcommands::Remove { item, version } => {
            client.show::<Done>(Command::Remove { item, version })
        }
        Subcommands::Explain {
            item,
            version,
            acting,
        } => client.show::<Explained>(Command::Explain {
            item,
            version,
            persona: persona(acting)?,
        }),
        Subcommands::Put(args) => client.show::<Published>(put(args)?),
        Subcommands::Usage => client.show::<Usage>(Command::Usage),
        Subcommands::Terms { item, acting } => {
            client.show::<ShownTerms>(Command::Terms(item, persona(acting)?))
        }
        Subcommands::Confirm { name } => client.show::<Done>(Command::Confirm(composed(&name))),
        Subcommands::Adjust(args::Adjust { name, of, add, set }) => {
            let change = set.map_or(Change::Add(add.unwrap_or_default()), Change::Set);
            client.show::<Adjusted>(Command::Adjust { name, of, change })
        }
        Subcommands::Audit(args) => audit(&client, args),
        Subcommands::Offline => client.show::<OfflineStatus>(Command::Offline),
        Subcommands::Scrub => client.show::<Scrubbed>(Command::Scrub),
        Subcommands::Schema(command) => documents::schema(&client, command),
        Subcommands::Preview(args) => documents::preview(&client, args),
        Subcommands::Policy(PolicyCommand::Set {
            file,
            schema: Some(name),
            xacml,
            ..
        }) => {
            let policy = policy::load(&file, &xacml)?.0;
            client.show::<Done>(Command::SetSchemaPolicy { name, policy })
        }
        Subcommands::Policy(PolicyCommand::Show {
            schema: Some(name), ..
        }) => client.show::<ShownPolicy>(Command::ShowSchemaPolicy(name)),
        Subcommands::Policy(PolicyCommand::Set {
            file, item, xacml, ..
        }) => {
            let policy = if item.is_some() {
                policy::load(&file, &xacml)?.0
            } else {
                policy::load_for_node(&file, &xacml)?
            };
            client.show::<Done>(Command::SetPolicy { item, policy })
        }
        Subcommands::Policy(PolicyCommand::Show { item, .. }) => {
            client.show::<ShownPolicy>(Command::ShowPolicy(item))
        }
        Subcommands::Policy(PolicyCommand::Check { file, xsd, xacml }) => {
            globals.show(&policy::check(&file, xsd.as_deref(), &xacml)?)
        }
        Subcommands::Policy(PolicyCommand::Eval {
            file,
            request,
            network,
            xacml,
        }) => globals.show(&policy::eval(&file, &request, network.as_deref(), &xacml)?),
    }
}

struct Client<'a>(&'a Globals);

impl Client<'_> {
    fn home(&self) -> Result<Home> {
        Home::new(Program::Node, self.0.dir.as_deref())
    }

    /// Runs a command in the daemon, with a progress bar if standard error is a terminal.
    fn show<R: Report + DeserializeOwned>(&self, command: Command) -> Result<u8> {
        let mut bar = None;
        let draw = |Progress { label, done, total }| {
            let bar: &ProgressBar = bar.get_or_insert_with(|| {
                let template = "{msg:20!} {wide_bar} {decimal_bytes}/{decimal_total_bytes} {decimal_bytes_per_sec} {eta}";
                let style = ProgressStyle::with_template(template).expect("the template is valid");
                ProgressBar::new(total).with_style(style).with_position(done).with_finish(indicatif::ProgressFinish::AndClear)
            });
            bar.set_message(one_line(&label));
            bar.set_length(total);
            bar.set_position(done);
        };
        let report: Result<R> = block_on(control::call_with_progress(&self.home()?, command, draw));
        drop(bar);
        self.0.show(&report?)
    }
}

fn audit(client: &Client<'_>, args::Audit { check, selection }: args::Audit) -> Result<u8> {
    let home = client.home()?;
    if let Some(args::AuditCheck::Verify) = check {
        return client
            .0
            .show(&trail::verify_command(&home, Command::VerifyTrail)?);
    }
    let filter = selection.filter(str::parse)?;
    selection.show(client.0, |cursor| {
        let (item, filter) = (selection.item.clone(), filter.clone());
        block_on(control::call(
            &home,
            Command::Trail {
                item,
                filter,
                cursor,
            },
        ))
    })
}

fn persona(args::Acting { roles, card }: args::Acting) -> Result<Persona> {
    let card = card.as_deref().map(CardFile::read).transpose()?;
    Ok(Persona { roles, card })
}

fn optional_attrs(pairs: &[String]) -> Result<Option<Attrs>> {
    (!pairs.is_empty())
        .then(|| Attrs::from_pairs(pairs))
        .transpose()
}

fn composed(text: &str) -> String {
    nfc(text).into_owned()
}

/// The real path of what is to be published or put.
fn source(given: &Path) -> Result<PathBuf> {
    let path = given.canonicalize().map_err(|error| {
        Error::bad_input(format_args!("cannot read {}: {error}", given.display()))
    })?;
    if given.components().as_path().is_symlink() {
        note(format_args!(
            "note: {} is a link, so {} is published",
            given.display(),
            path.display()
        ));
    }
    Ok(path)
}

fn put(
    args::Put {
        item,
        path,
        roles,
        base,
        accept,
        limit_rate,
    }: args::Put,
) -> Result<Command> {
    let accept = accept.iter().map(|name| composed(name)).collect();
    Ok(Command::Put(Put {
        item,
        path: source(&path)?.into(),
        base,
        accept,
        roles,
        bytes_a_second: limit_rate,
    }))
}

fn publish(args: args::Publish) -> Result<Command> {
    let (given, path) = (&args.path, source(&args.path)?);
    let last_part = || {
        given
            .file_name()
            .or(path.file_name())?
            .to_str()
            .map(str::to_owned)
    };
    let name = args.name.or_else(last_part).ok_or_else(|| {
        Error::bad_input(format_args!(
            "{} cannot serve as an item's name; give one with --name",
            given.display()
        ))
    })?;
    Ok(Command::Publish(Publish {
        path: path.into(),
        name,
        attrs: optional_attrs(&args.attrs)?,
        policy: policy::load_optional(args.policy.as_deref(), &args.xacml)?,
        schema: args.schema,
        dataset: args.dataset.as_deref().map(composed),
        sanitised: args.sanitised,
        base: None,
    }))
}

fn search(
    args::Search {
        words,
        filter,
        limit,
        after,
        acting,
    }: args::Search,
) -> Result<Command> {
    let search = Search {
        words,
        filter,
        after,
        limit,
    };
    Ok(Command::Search(checked(search)?, persona(acting)?))
}

fn get(args: args::Get) -> Result<Command> {
    if args.output.as_deref() == Some(Path::new("-")) {
        return Err(Error::bad_input(
            "a get is delivered only once it is whole, so it cannot go to standard output; name a file",
        ));
    }
    let last_part = || {
        let inside = args.path.as_deref().and_then(Path::file_name);
        inside
            .or_else(|| Path::new(&args.item).file_name())
            .map(PathBuf::from)
    };
    let output = args
        .output
        .clone()
        .or_else(last_part)
        .and_then(|path| std::path::absolute(path).ok());
    let output = output.ok_or_else(|| Error::bad_input("say where to save it, with -o PATH"))?;
    Ok(Command::Get(Get {
        item: args.item,
        version: args.version,
        inner: args.path.map(Into::into),
        output: output.components().as_path().into(),
        wants_folder: output.as_os_str().as_encoded_bytes().ends_with(b"/"),
        force: args.force,
        accept: args.accept.iter().map(|name| composed(name)).collect(),
        bytes_a_second: args.limit_rate,
        persona: persona(args.acting)?,
        from: args.from,
        expect: args
            .expect_schema
            .as_deref()
            .map(crate::view::gather)
            .transpose()?,
    }))
}

pub(crate) fn place(args: args::Place) -> Result<Command> {
    let spread = args
        .spread
        .map(|name| nfc(name.strip_prefix("host.").unwrap_or(&name)).into_owned());
    let audience = args
        .audience
        .iter()
        .map(|reader| typical_reader(reader))
        .collect::<Result<_>>()?;
    Ok(Command::Place {
        item: args.item,
        wish: ReplicationSpec {
            replicas: args.replicas,
            spread,
            audience,
        },
        dry_run: args.dry_run,
    })
}

/// Reads `org=vu,role=researcher,clearance=2`, in which `bob@vu` gives a name and an organisation.
pub(crate) fn typical_reader(text: &str) -> Result<Attrs> {
    let (mut pairs, mut named, mut roles) = (Vec::new(), Vec::new(), Vec::new());
    let text_of = |text: &str| Scalar::Text(nfc(text).into_owned());
    for part in text
        .split(',')
        .map(|part| part.trim().trim_start_matches("subject."))
    {
        match part.split_once('=') {
            Some(("role" | "roles", role)) => roles.push(text_of(role)),
            Some((key @ ("name" | "org"), value)) => named.push((key, text_of(value))),
            None if part.contains('@') => {
                let member: MemberName = part.parse()?;
                named.extend([
                    ("name", text_of(member.name.as_str())),
                    ("org", text_of(member.org.as_str())),
                ]);
            }
            _ => pairs.push(part),
        }
    }
    let mut reader = Attrs::from_pairs(pairs)?;
    for (key, value) in named {
        if reader.0.insert(key.into(), AttrValue::One(value)).is_some() {
            return Err(Error::bad_input(format_args!(
                "a reader has one {key}; repeat --audience for each kind of reader"
            )));
        }
    }
    reader.0.insert("roles".into(), AttrValue::Set(roles));
    Ok(reader)
}
