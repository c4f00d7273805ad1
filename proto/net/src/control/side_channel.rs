//! A second socket between a command and the daemon, for work that needs the command's help. It
//! carries messages, open files and plain bytes, and its calls block.

use std::fs::File;
use std::io::{self, IoSlice, IoSliceMut, Read, Write};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::net::UnixStream;

use rustix::io::retry_on_intr;
use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags,
};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::MAX_REPLY_BYTES;

/// The most open files that go with one message.
const MAX_FILES: usize = 2;
const CONTROL_BYTES: usize = rustix::cmsg_space!(ScmRights(MAX_FILES));
/// Room for each side to run ahead of the other. The system may grant less.
const BUFFER_BYTES: usize = 4 << 20;

pub struct SideChannel(UnixStream);

impl SideChannel {
    /// The command's end, and the one that it hands to the daemon.
    pub fn pair() -> io::Result<(Self, Self)> {
        let (one, other) = UnixStream::pair()?;
        for end in [&one, &other] {
            let _or_the_default =
                rustix::net::sockopt::set_socket_send_buffer_size(end, BUFFER_BYTES);
        }
        Ok((Self(one), Self(other)))
    }

    pub(super) fn adopt(end: OwnedFd) -> Self {
        Self(end.into())
    }

    pub fn send(&self, message: &impl Serialize, files: &[BorrowedFd<'_>]) -> io::Result<()> {
        let body = serde_json::to_vec(message)?;
        let length = u32::try_from(body.len()).map_err(io::Error::other)?;
        let length = length.to_be_bytes();
        let sent = send_with_files(&self.0, &length, files)?;
        (&self.0).write_all(&[&length[sent..], &body].concat())
    }

    /// It fails with `UnexpectedEof` once the other end has closed.
    pub fn receive<T: DeserializeOwned>(&self) -> io::Result<(T, Vec<File>)> {
        let mut length = [0; 4];
        let (received, files) = receive_with_files(&self.0, &mut length)?;
        (&self.0).read_exact(&mut length[received..])?;
        let mut body = vec![0; MAX_REPLY_BYTES.min(u32::from_be_bytes(length) as usize)];
        (&self.0).read_exact(&mut body)?;
        let files = files.into_iter().map(File::from).collect();
        Ok((serde_json::from_slice(&body)?, files))
    }

    /// For plain bytes between messages.
    pub fn stream(&self) -> &UnixStream {
        &self.0
    }
}

/// Sends the first of `bytes`, and returns how many.
pub(super) fn send_with_files(
    socket: impl AsFd,
    bytes: &[u8],
    files: &[BorrowedFd<'_>],
) -> io::Result<usize> {
    let mut space = [MaybeUninit::uninit(); CONTROL_BYTES];
    let mut control = SendAncillaryBuffer::new(&mut space);
    if !files.is_empty() && !control.push(SendAncillaryMessage::ScmRights(files)) {
        return Err(io::Error::other("too many files for one message"));
    }
    let (bytes, flags) = ([IoSlice::new(bytes)], SendFlags::empty());
    Ok(retry_on_intr(|| {
        rustix::net::sendmsg(&socket, &bytes, &mut control, flags)
    })?)
}

pub(super) fn receive_with_files(
    socket: impl AsFd,
    bytes: &mut [u8],
) -> io::Result<(usize, Vec<OwnedFd>)> {
    // A child of the daemon's must not inherit a user's file.
    #[cfg(target_os = "linux")]
    let flags = RecvFlags::CMSG_CLOEXEC;
    #[cfg(not(target_os = "linux"))]
    let flags = RecvFlags::empty();
    let mut space = [MaybeUninit::uninit(); CONTROL_BYTES];
    let mut control = RecvAncillaryBuffer::new(&mut space);
    let mut bytes = [IoSliceMut::new(bytes)];
    let received =
        retry_on_intr(|| rustix::net::recvmsg(&socket, &mut bytes, &mut control, flags))?;
    let mut files = Vec::new();
    for message in control.drain() {
        if let RecvAncillaryMessage::ScmRights(sent) = message {
            files.extend(sent);
        }
    }
    Ok((received.bytes, files))
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::FileExt;

    use super::*;

    #[test]
    fn a_file_arrives_with_its_own_message_and_no_other() {
        let (command, daemon) = SideChannel::pair().unwrap();
        let file = tempfile::tempfile().unwrap();
        command.send(&"first", &[]).unwrap();
        command.send(&"second", &[file.as_fd()]).unwrap();
        drop(command);

        let (first, none) = daemon.receive::<String>().unwrap();
        let (second, files) = daemon.receive::<String>().unwrap();
        assert_eq!((&*first, none.len(), &*second), ("first", 0, "second"));
        files[0].write_all_at(b"written", 0).unwrap();
        assert_eq!(file.metadata().unwrap().len(), 7);
        let closed = daemon.receive::<String>().unwrap_err();
        assert_eq!(closed.kind(), io::ErrorKind::UnexpectedEof);
    }
}
