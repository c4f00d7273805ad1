//! `cat`, and `get` to a stream: one file's bytes, written as they are verified.

use std::fs::File;
use std::io::{self, BufRead, BufReader, IsTerminal, Read, Write};

use clap::Args;
use phera_net::IoContext;
use phera_net::terminal::{PIPE_CLOSED, Report, inert_json, note, one_line};
use phera_wire::{ByteRange, Error, Result};
use serde::Serialize;
use serde_json::json;

use super::client::{Client, daemon_too_old};
use super::reading::ReadingArgs;
use crate::reports::Got;
use crate::service::GetRequest;
use crate::service::files::Stream;
use crate::service::remote::FileCommand;

const COPY_BYTES: usize = 256 << 10;

#[derive(Args)]
pub(super) struct CatArgs {
    /// A file item, or a file inside a folder item
    #[arg(value_name = "ITEM[/PATH]")]
    item: String,
    /// Only these bytes, counting from 0 and including both ends; FIRST- is the rest, -COUNT the end
    #[arg(long, value_name = "FIRST-LAST", allow_hyphen_values = true)]
    range: Option<ByteRange>,
    #[command(flatten)]
    reading: ReadingArgs,
}

pub(super) fn run(client: &Client<'_>, args: CatArgs) -> Result<u8> {
    let request = args.reading.request(args.item)?;
    to_stream(client, (request, args.range), &Stream::Standard, false)
}

pub(super) fn to_stream(
    client: &Client<'_>,
    (request, range): (GetRequest, Option<ByteRange>),
    stream: &Stream,
    force: bool,
) -> Result<u8> {
    let (output, path) = (stream.open_for_writing(force)?, stream.name("output"));
    let read = FileCommand::Read(request, range.unwrap_or(ByteRange::ALL));
    let (got, helper) = client.transfer::<Got, _>(read, move |channel| {
        let bytes = BufReader::with_capacity(COPY_BYTES, channel.stream());
        pass_on(bytes, output)
    })?;
    let written = match helper
        .join()
        .map_err(|_| Error::failed("writing ended early"))?
    {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => return Ok(PIPE_CLOSED),
        written => written.at("write", path.as_ref())?,
    };
    let got = match got {
        Ok(got) => Got {
            path,
            ..got.ok_or_else(daemon_too_old)?
        },
        Err(error) if written == 0 => return Err(error),
        Err(error) => {
            let message = format!("{error}; the output is cut short after {written} bytes");
            return broken_off(client, Error::new(error.kind, message), stream);
        }
    };
    if *stream != Stream::Standard {
        return client.0.show(&got);
    }
    note_json(client, &got)?;
    Ok(got.exit_code())
}

fn broken_off(client: &Client<'_>, error: Error, stream: &Stream) -> Result<u8> {
    if *stream != Stream::Standard || !client.0.json {
        return Err(error);
    }
    note_json(client, &json!({ "error": error }))?;
    Ok(error.exit_code())
}

/// Standard output has the bytes, and nothing else.
fn note_json(client: &Client<'_>, report: &impl Serialize) -> Result<()> {
    if client.0.json {
        let json = serde_json::to_string_pretty(report).map_err(Error::failed)?;
        note(inert_json(&json));
    }
    Ok(())
}

/// Returns how many bytes it passed on. A terminal is sent nothing that it would act on.
fn pass_on(mut bytes: impl BufRead, mut output: File) -> io::Result<u64> {
    if !output.is_terminal() {
        return io::copy(&mut bytes, &mut output);
    }
    let (mut line, mut total) = (Vec::new(), 0);
    while (&mut bytes)
        .take(COPY_BYTES as u64)
        .read_until(b'\n', &mut line)?
        > 0
    {
        let text = String::from_utf8_lossy(&line);
        let body = text.trim_end_matches(['\r', '\n']);
        let cells = Vec::from_iter(body.split('\t').map(one_line));
        write!(output, "{}{}", cells.join("\t"), &text[body.len()..])?;
        total += line.len() as u64;
        line.clear();
    }
    Ok(total)
}
