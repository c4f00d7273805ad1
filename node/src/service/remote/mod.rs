//! Sources and sinks that are in a command's process, so that the user's files are read and written
//! as that user.
//!
//! The command sends a [`FileCommand`] with a side channel. Each call that the daemon then makes on the
//! source or the sink goes down that channel as a question, and waits for its answer. A source's bytes
//! follow as chunks. A sink's never pass through it: the two processes hand each other open files.

mod chunks;
mod sink;
mod source;

use std::io;

use phera_net::control::{Meter, SideChannel, to_value};
use phera_wire::{ByteRange, Error, Result};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tokio::io::AsyncWriteExt;
use tokio::task::block_in_place;

use self::chunks::interrupted;
use self::sink::RemoteSink;
pub(crate) use self::sink::answer_for_sink;
use self::source::RemoteSource;
pub(crate) use self::source::answer_for_source;
use super::locating::GetRequest;
use super::preview::PreviewRequest;
use super::publish::PublishRequest;
use super::put::PutRequest;
use super::sink::Destination;
use super::source::SourceFacts;
use super::transfers::Transfers;

/// A command may meet a daemon of another release, so the names in its JSON never change.
#[derive(Serialize, Deserialize)]
pub(crate) enum FileCommand {
    Get(GetRequest, Option<Destination>),
    /// One file's bytes are written to the channel, in order and with nothing else.
    Read(GetRequest, ByteRange),
    /// The report is written to the channel as JSON, since it can be far larger than a reply.
    List {
        request: GetRequest,
        is_recursive: bool,
    },
    Publish(PublishRequest, SourceFacts),
    Rehearse(PublishRequest, SourceFacts),
    Put(PutRequest, SourceFacts),
    Preview(PreviewRequest, SourceFacts),
}

pub(crate) async fn answer(
    transfers: &Transfers,
    transfer: FileCommand,
    channel: SideChannel,
    meter: Meter,
) -> Result<Value> {
    let Transfers {
        get,
        read,
        publish,
        put,
        ..
    } = transfers;
    let source = RemoteSource::new;
    match transfer {
        FileCommand::Get(request, destination) => {
            let mut sink = RemoteSink::new(destination, channel);
            to_value(get.get(request, &mut sink, meter).await?)
        }
        FileCommand::Read(request, range) => {
            let mut writer = as_writer(&channel).map_err(interrupted)?;
            to_value(read.read(request, range, &mut writer, meter).await?)
        }
        FileCommand::List {
            request,
            is_recursive,
        } => {
            let listed = read.list(request, is_recursive, meter).await?;
            let json = block_in_place(|| serde_json::to_vec(&listed)).map_err(Error::failed)?;
            let mut writer = as_writer(&channel).map_err(interrupted)?;
            to_value(writer.write_all(&json).await.map_err(interrupted)?)
        }
        FileCommand::Publish(request, it) => {
            to_value(publish.publish(request, source(it, channel), meter).await?)
        }
        FileCommand::Rehearse(request, it) => {
            to_value(publish.rehearse(request, source(it, channel)).await?)
        }
        FileCommand::Put(request, it) => {
            to_value(put.put(request, source(it, channel), meter).await?)
        }
        FileCommand::Preview(request, it) => to_value(
            transfers
                .preview(request, Some(source(it, channel)))
                .await?,
        ),
    }
}

fn as_writer(channel: &SideChannel) -> io::Result<tokio::net::UnixStream> {
    let stream = channel.stream().try_clone()?;
    stream.set_nonblocking(true)?;
    tokio::net::UnixStream::from_std(stream)
}
