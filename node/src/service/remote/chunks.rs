//! Bytes on a side channel. Each chunk has its length first. An empty one ends them, and is followed
//! by how the reading went, so that a command that dies is never taken to have sent everything.

use std::io::{self, Read, Write};
use std::sync::Arc;

use phera_net::control::SideChannel;
use phera_wire::{Error, Result};

use crate::service::intake::unreadable;

/// Small enough to stay in the processor's cache on its way through.
const CHUNK_BYTES: usize = 256 << 10;
const LENGTH_BYTES: usize = size_of::<u32>();

pub(super) fn interrupted(error: io::Error) -> Error {
    Error::failed(format_args!("the command was interrupted ({error})"))
}

/// It fails only if the channel does.
pub(super) fn send(channel: &SideChannel, bytes: &mut dyn Read) -> io::Result<()> {
    let mut chunk = vec![0; LENGTH_BYTES + CHUNK_BYTES];
    loop {
        let read = match bytes.read(&mut chunk[LENGTH_BYTES..]) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            read => read.map_err(unreadable),
        };
        let length = *read.as_ref().unwrap_or(&0);
        chunk[..LENGTH_BYTES].copy_from_slice(&(length as u32).to_be_bytes());
        channel
            .stream()
            .write_all(&chunk[..LENGTH_BYTES + length])?;
        if length == 0 {
            return channel.send(&read.map(drop), &[]);
        }
    }
}

pub(super) struct Chunks {
    channel: Arc<SideChannel>,
    /// What is left of the present chunk. `None` after the last.
    left: Option<usize>,
}

impl Chunks {
    pub(super) fn new(channel: Arc<SideChannel>) -> Self {
        Self {
            channel,
            left: Some(0),
        }
    }

    fn fill(&mut self, buffer: &mut [u8]) -> io::Result<Result<usize>> {
        let mut stream = self.channel.stream();
        if self.left == Some(0) {
            let mut length = [0; LENGTH_BYTES];
            stream.read_exact(&mut length)?;
            self.left = Some(u32::from_be_bytes(length) as usize).filter(|it| *it > 0);
            if self.left.is_none() {
                let (outcome, _) = self.channel.receive::<Result<()>>()?;
                return Ok(outcome.map(|()| 0));
            }
        }
        let length = buffer.len().min(self.left.unwrap_or(0));
        stream.read_exact(&mut buffer[..length])?;
        self.left = self.left.map(|left| left - length);
        Ok(Ok(length))
    }
}

impl Read for Chunks {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let filled = self.fill(buffer).map_err(interrupted).flatten();
        filled.map_err(io::Error::other)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn received(sending: impl FnOnce(&SideChannel)) -> Result<Vec<u8>> {
        let ((command, daemon), mut bytes) = (SideChannel::pair().unwrap(), Vec::new());
        sending(&command);
        drop(command);
        let read = Chunks::new(daemon.into()).read_to_end(&mut bytes);
        read.map(|_| bytes).map_err(unreadable)
    }

    #[test]
    fn bytes_are_whole_only_if_the_command_says_so() {
        let whole = received(|it| send(it, &mut &b"rows"[..]).unwrap());
        assert_eq!(whole.unwrap(), b"rows");
        let killed = received(|it| it.stream().write_all(b"\0\0\0\x04rows").unwrap());
        assert!(killed.unwrap_err().message.contains("interrupted"));
    }
}
