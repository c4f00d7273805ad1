//! `get`, which writes the user's file, folder or stream in this process.

use std::fs::File;
use std::io::{self, BufRead, BufReader, IsTerminal, Read, Write};
use std::path::{Path, PathBuf};

use clap::Args;
use phera_net::IoContext;
use phera_net::terminal::{PIPE_CLOSED, Report, inert_json, note, one_line};
use phera_wire::{Error, Result};

use super::acting::{ActingArgs, acting_as};
use super::client::{Client, daemon_too_old};
use super::input::{composed, rate};
use crate::reports::Got;
use crate::service::control::Command;
use crate::service::files::{GetToPath, PathSink, Stream, read_schema};
use crate::service::remote::{FileCommand, answer_for_sink};
use crate::service::sink::Sink;
use crate::service::{GetRequest, OfflineHost};

const COPY_BYTES: usize = 256 << 10;

#[derive(Args)]
pub(super) struct GetArgs {
    item: String,
    /// The file or folder to create, or a pipe, or - for standard output [default: the last part of the name, here]
    #[arg(short, long, value_name = "PATH")]
    output: Option<PathBuf>,
    /// The version to get [default: the newest]
    #[arg(long, value_name = "N")]
    version: Option<u64>,
    /// Get only this file or folder inside a folder item; ITEM/PATH does too, for ordinary names
    #[arg(long, value_name = "PATH")]
    path: Option<PathBuf>,
    /// Replace a file that is already there
    #[arg(long)]
    force: bool,
    /// Accept the terms of this name, with your signature; `terms ITEM` shows them
    #[arg(long, value_name = "TERMS")]
    accept: Vec<String>,
    /// The most to fetch a second, such as 2MB
    #[arg(long, value_name = "SIZE", value_parser = rate)]
    limit_rate: Option<u64>,
    #[command(flatten)]
    acting: ActingArgs,
    /// Write nothing unless what arrives is valid against this schema
    #[arg(long, value_name = "XSD")]
    expect_schema: Option<PathBuf>,
    /// An XML catalog with local copies of what that schema imports by URL
    #[arg(long, value_name = "FILE", requires = "expect_schema")]
    catalog: Vec<PathBuf>,
    /// Ask this offline host directly; `phera-node offline` there prints its address
    #[arg(long, value_name = "ADDRESS")]
    from: Option<OfflineHost>,
}

pub(super) fn run(client: &Client<'_>, args: GetArgs) -> Result<u8> {
    let stream = args.output.as_deref().and_then(Stream::at);
    let output = output_path(&args)?;
    let bundle_of = |root| read_schema(root, &args.catalog).map(|it| it.bundle);
    let request = GetRequest {
        item: args.item,
        version: args.version,
        inner: args.path.map(Into::into),
        accept: args.accept.iter().map(|name| composed(name)).collect(),
        bytes_a_second: args.limit_rate,
        acting_as: acting_as(args.acting)?,
        from: args.from,
        expect: args.expect_schema.as_deref().map(bundle_of).transpose()?,
    };
    match stream {
        Some(stream) => to_stream(client, request, &stream, args.force),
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
        let inside = args.path.as_deref().and_then(Path::file_name);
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

fn to_stream(client: &Client<'_>, request: GetRequest, stream: &Stream, force: bool) -> Result<u8> {
    let (output, path) = (stream.open_for_writing(force)?, stream.name("output"));
    let (got, helper) = client.transfer::<Got, _>(FileCommand::Read(request), move |channel| {
        pass_on(
            BufReader::with_capacity(COPY_BYTES, channel.stream()),
            output,
        )
    })?;
    match helper
        .join()
        .map_err(|_| Error::failed("writing ended early"))?
    {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => return Ok(PIPE_CLOSED),
        written => written.at("write", path.as_ref())?,
    }
    let got = Got {
        path,
        ..got?.ok_or_else(daemon_too_old)?
    };
    if *stream != Stream::Standard {
        return client.0.show(&got);
    }
    // Standard output has the bytes, and nothing else.
    if client.0.json {
        note(inert_json(
            &serde_json::to_string_pretty(&got).map_err(Error::failed)?,
        ));
    }
    Ok(got.exit_code())
}

/// A terminal is sent nothing that it would act on.
fn pass_on(mut bytes: impl BufRead, mut output: File) -> io::Result<()> {
    if !output.is_terminal() {
        return io::copy(&mut bytes, &mut output).map(drop);
    }
    let mut line = Vec::new();
    while bytes
        .by_ref()
        .take(COPY_BYTES as u64)
        .read_until(b'\n', &mut line)?
        > 0
    {
        let text = String::from_utf8_lossy(&line);
        let body = text.trim_end_matches(['\r', '\n']);
        let cells = Vec::from_iter(body.split('\t').map(one_line));
        write!(output, "{}{}", cells.join("\t"), &text[body.len()..])?;
        line.clear();
    }
    Ok(())
}
