//! `get`, which writes the user's file or folder in this process.

use std::path::{Path, PathBuf};

use clap::Args;
use phera_wire::{ByteRange, Error, Result};

use super::cat::to_stream;
use super::client::Client;
use super::reading::ReadingArgs;
use crate::reports::Got;
use crate::service::GetRequest;
use crate::service::control::Command;
use crate::service::files::{GetToPath, PathSink, Stream, read_schema};
use crate::service::remote::{FileCommand, answer_for_sink};
use crate::service::sink::Sink;

#[derive(Args)]
pub(super) struct GetArgs {
    item: String,
    /// The file or folder to create, or a pipe, or - for standard output [default: the last part of the name, here]
    #[arg(short, long, value_name = "PATH")]
    output: Option<PathBuf>,
    /// Replace a file that is already there
    #[arg(long)]
    force: bool,
    /// With -o - or a pipe, only these bytes, as for `cat`
    #[arg(long, value_name = "FIRST-LAST", allow_hyphen_values = true)]
    range: Option<ByteRange>,
    #[command(flatten)]
    reading: ReadingArgs,
    /// Write nothing unless what arrives is valid against this schema
    #[arg(long, value_name = "XSD")]
    expect_schema: Option<PathBuf>,
    /// An XML catalog with local copies of what that schema imports by URL
    #[arg(long, value_name = "FILE", requires = "expect_schema")]
    catalog: Vec<PathBuf>,
}

pub(super) fn run(client: &Client<'_>, args: GetArgs) -> Result<u8> {
    let stream = args.output.as_deref().and_then(Stream::at);
    let output = output_path(&args)?;
    let bundle_of = |root| read_schema(root, &args.catalog).map(|it| it.bundle);
    let request = GetRequest {
        expect: args.expect_schema.as_deref().map(bundle_of).transpose()?,
        ..args.reading.request(args.item)?
    };
    match stream {
        Some(stream) => to_stream(client, (request, args.range), &stream, args.force),
        None if args.range.is_some() => Err(Error::bad_input(
            "a range is not saved as a file of its own; write `cat ITEM --range FIRST-LAST > FILE`",
        )),
        None => to_path(
            client,
            GetToPath {
                request,
                output: output.components().as_path().into(),
                wants_folder: output.as_os_str().as_encoded_bytes().ends_with(b"/"),
                force: args.force,
            },
        ),
    }
}

fn output_path(args: &GetArgs) -> Result<PathBuf> {
    let last_part = || {
        let inside = args.reading.path.as_deref().and_then(Path::file_name);
        inside
            .or_else(|| Path::new(&args.item).file_name())
            .map(PathBuf::from)
    };
    let output = args.output.clone().or_else(last_part);
    let output = output.and_then(|path| std::path::absolute(path).ok());
    output.ok_or_else(|| Error::bad_input("say where to save it, with -o PATH"))
}

fn to_path(client: &Client<'_>, get: GetToPath) -> Result<u8> {
    let output = PathBuf::from(&get.output);
    let mut sink = PathSink::new(output.clone(), get.wants_folder, get.force, &client.home()?)?;
    let transfer = FileCommand::Get(get.request.clone(), sink.destination().cloned());
    let (got, helper) =
        client.transfer::<Got, _>(transfer, move |it| answer_for_sink(it, &mut sink))?;
    // If the daemon has died, a delivery that has begun still ends in good order.
    let _ends_when_the_channel_closes = helper.join();
    let path = output.display().to_string();
    match got? {
        Some(got) => client.0.show(&Got { path, ..got }),
        None => client.show::<Got>(Command::Get(get)),
    }
}
