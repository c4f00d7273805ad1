//! Length-prefixed frames over any byte stream.

use std::io;
use std::marker::PhantomData;
use std::time::Duration;

use bytes::{BufMut, Bytes, BytesMut};
use futures::stream::{SplitSink, SplitStream};
use futures::{SinkExt, StreamExt, TryFutureExt};
use phera_wire::message::{Call, ExtendedCall, MAX_FRAME, unknown_call};
use phera_wire::{Envelope, Error, Result, codec};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite};
use tokio_util::codec::{Framed, LengthDelimitedCodec, LengthDelimitedCodecError};

use super::progress::unless_stalled;
use crate::runtime::text::one_line;

/// A peer that stops reading its reply holds a task for this long.
const REPLY_TIMEOUT: Duration = Duration::from_secs(30);

trait ByteStream: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> ByteStream for T {}

type Frames = Framed<Box<dyn ByteStream>, Limits>;

pub struct Channel(Frames);

impl Channel {
    pub fn new(stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static) -> Self {
        let codec = || {
            LengthDelimitedCodec::builder()
                .max_frame_length(usize::MAX)
                .new_codec()
        };
        let mut channel = Self(Framed::new(
            Box::new(stream),
            Limits {
                read: codec(),
                write: codec(),
            },
        ));
        channel.limit_frames(MAX_FRAME);
        channel
    }

    /// Refuses incoming frames longer than `bytes`, before reading any of their body.
    pub fn limit_frames(&mut self, bytes: usize) {
        self.0.codec_mut().read.set_max_frame_length(bytes);
    }

    /// Waits for the length of the first frame, and leaves the frame to be received.
    pub(crate) async fn first_length(&mut self) -> Result<usize> {
        let length = self.0.get_mut().read_u32().await.map_err(broken)?;
        self.0.read_buffer_mut().put_u32(length);
        // The codec looks at its buffer only after a read, and an empty frame has nothing to read.
        if length == 0 {
            return Err(Error::bad_input(
                "the request is malformed: its frame is empty",
            ));
        }
        Ok(length as usize)
    }

    pub async fn send_frame(&mut self, frame: Vec<u8>) -> Result<()> {
        self.0.send(frame.into()).await.map_err(broken)
    }

    /// Safe to cancel: a partly read frame stays buffered.
    pub async fn receive_frame(&mut self) -> Result<BytesMut> {
        frame_or_error(self.0.next().await)
    }

    pub async fn send<T: Serialize>(&mut self, value: &T) -> Result<()> {
        self.send_frame(codec::encode(value)).await
    }

    pub async fn receive<T: DeserializeOwned>(&mut self) -> Result<T> {
        codec::decode(&self.receive_frame().await?)
    }

    /// Receives a `Result`, in which the error is the peer's.
    pub async fn receive_reply<T: DeserializeOwned>(&mut self) -> Result<T> {
        decode_reply(self.receive_frame().await)
    }

    /// Sends a last frame and closes. Nobody is left to tell if that fails.
    pub async fn finish<T: Serialize>(mut self, last: &Result<T>) {
        let closing = async {
            self.0.feed(codec::encode(last).into()).await?;
            self.0.close().await
        };
        let _ = unless_stalled(REPLY_TIMEOUT, closing.map_err(broken)).await;
    }

    /// Answers an extended call, and closes.
    pub async fn reply_to<C: ExtendedCall>(self, _call: &C, reply: Result<C::Reply>) {
        let reply = reply.map(|reply| Envelope::new(C::KIND, &reply));
        self.finish(&reply).await;
    }

    /// Answers an extended call that this member does not take.
    pub async fn refuse_unknown(self) {
        self.finish::<()>(&Err(unknown_call())).await;
    }

    /// Two halves that can wait at the same time.
    pub fn split(self) -> (Sender, Receiver) {
        let (sink, stream) = self.0.split();
        (Sender(sink), Receiver(stream))
    }

    /// The stream as it came, for tests that break the framing and for measuring the bare transport.
    pub fn into_raw(self) -> impl AsyncRead + AsyncWrite + Send + Unpin {
        self.0.into_inner()
    }
}

pub struct Sender(SplitSink<Frames, Bytes>);

impl Sender {
    pub async fn send<T: Serialize>(&mut self, value: &T) -> Result<()> {
        self.0
            .send(codec::encode(value).into())
            .await
            .map_err(broken)
    }

    pub async fn finish<T: Serialize>(mut self, last: &Result<T>) {
        let closing = async {
            self.send(last).await?;
            self.0.close().await.map_err(broken)
        };
        let _ = unless_stalled(REPLY_TIMEOUT, closing).await;
    }
}

pub struct Receiver(SplitStream<Frames>);

impl Receiver {
    /// Receives a `Result`, in which the error is the peer's.
    pub async fn receive_reply<T: DeserializeOwned>(&mut self) -> Result<T> {
        decode_reply(frame_or_error(self.0.next().await))
    }

    pub async fn receive<T: DeserializeOwned>(&mut self) -> Result<T> {
        codec::decode(&frame_or_error(self.0.next().await)?)
    }
}

/// Holds a handler to the type of reply that its call expects.
pub struct Responder<C>(Channel, PhantomData<fn(C)>);

impl<C: Call> Responder<C> {
    pub fn new(channel: Channel, _call: &C) -> Self {
        Self(channel, PhantomData)
    }

    pub async fn reply(self, reply: Result<C::Reply>) {
        self.0.finish(&reply).await;
    }
}

/// The length codec twice, since its one limit would otherwise bind both directions.
struct Limits {
    read: LengthDelimitedCodec,
    write: LengthDelimitedCodec,
}

impl tokio_util::codec::Decoder for Limits {
    type Item = BytesMut;
    type Error = io::Error;

    fn decode(&mut self, buffer: &mut BytesMut) -> io::Result<Option<BytesMut>> {
        self.read
            .decode(buffer)
            .map_err(|error| match error.get_ref() {
                Some(cause) if cause.is::<LengthDelimitedCodecError>() => io::Error::new(
                    io::ErrorKind::FileTooLarge,
                    too_large(self.read.max_frame_length()),
                ),
                _ => error,
            })
    }

    fn decode_eof(&mut self, buffer: &mut BytesMut) -> io::Result<Option<BytesMut>> {
        match self.decode(buffer)? {
            None if !buffer.is_empty() => {
                Err(io::Error::other("it ended in the middle of a frame"))
            }
            frame => Ok(frame),
        }
    }
}

impl tokio_util::codec::Encoder<Bytes> for Limits {
    type Error = io::Error;

    fn encode(&mut self, frame: Bytes, buffer: &mut BytesMut) -> io::Result<()> {
        self.write.encode(frame, buffer)
    }
}

fn frame_or_error(next: Option<io::Result<BytesMut>>) -> Result<BytesMut> {
    match next {
        Some(Ok(frame)) => Ok(frame),
        Some(Err(error)) if error.kind() == io::ErrorKind::FileTooLarge => {
            Err(Error::bad_input(error))
        }
        Some(Err(error)) => Err(broken(error)),
        None => Err(Error::unavailable("the connection was closed")),
    }
}

fn decode_reply<T: DeserializeOwned>(frame: Result<BytesMut>) -> Result<T> {
    // A reply that cannot be read is the peer's fault, not the user's bad input.
    let reply: Result<T> = frame
        .and_then(|frame| codec::decode(&frame))
        .map_err(|error| {
            if error.is_transient() {
                error
            } else {
                Error::failed(error).context("bad reply")
            }
        })?;
    reply.map_err(|error| {
        let words: String = error.message.chars().take(2000).collect();
        Error::new(error.kind, one_line(&words))
    })
}

pub(crate) fn too_large(limit: usize) -> Error {
    Error::bad_input(format_args!(
        "the frame is larger than the {limit} bytes allowed"
    ))
}

fn broken(error: io::Error) -> Error {
    Error::unavailable(format_args!("the connection broke: {error}"))
}
