//! A multiplexer that times its round trips, and closes when the peer has gone silent.
//!
//! A probe is a stream that proposes a protocol which nobody has. Every release refuses it at once,
//! so it needs nothing new of the peer, and the refusal is the answer.

use std::collections::VecDeque;
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use futures::future::BoxFuture;
use futures::{AsyncRead, AsyncWrite, FutureExt};
use libp2p::core::muxing::{StreamMuxer, StreamMuxerEvent, StreamMuxerExt};
use libp2p::yamux;
use multistream_select::{Version, dialer_select_proto};
use tokio::time::{Sleep, sleep};

use super::line::{Due, LineMonitor, QUIET_WHEN_IDLE};
use super::socket::Socket;

const PROBE: &str = "/phera/probe";
const TICK: Duration = Duration::from_millis(250);
const CLOSE_TIMEOUT: Duration = Duration::from_millis(500);
const MAX_PROBES: usize = 32;
/// The most that one stream sends in its turn on a slow line.
const SLOW_FRAME: usize = 4 << 10;

pub(super) struct Muxer {
    inner: yamux::Muxer<Socket>,
    line: Arc<LineMonitor>,
    /// Each open stream holds a clone.
    streams: Arc<()>,
    /// Unanswered, with when each was sent, the oldest first.
    probes: VecDeque<(Instant, BoxFuture<'static, ()>)>,
    /// When a probe fell due that has no stream yet.
    unsent: Option<Instant>,
    timer: Pin<Box<Sleep>>,
    is_dozing: bool,
    is_closing: bool,
}

impl Muxer {
    pub(super) fn new(inner: yamux::Muxer<Socket>, line: Arc<LineMonitor>) -> Self {
        Self {
            inner,
            line,
            streams: Arc::default(),
            probes: VecDeque::new(),
            unsent: None,
            timer: Box::pin(sleep(TICK)),
            is_dozing: false,
            is_closing: false,
        }
    }

    fn stream(&self, inner: yamux::Stream, timing: Timing) -> Substream {
        Substream {
            inner,
            line: self.line.clone(),
            timing,
            _open: self.streams.clone(),
        }
    }

    fn probed(&self) -> Option<Instant> {
        self.probes.front().map(|(sent, _)| *sent).or(self.unsent)
    }

    fn watch(&mut self, context: &mut Context<'_>) -> io::Result<()> {
        self.line.waker.register(context.waker());
        let is_in_use = Arc::strong_count(&self.streams) > 1;
        if self.is_dozing && (is_in_use || self.line.is_suspect()) {
            self.set_timer(false);
        }
        while self.timer.poll_unpin(context).is_ready() {
            let now = Instant::now();
            // This process was stopped or starved, and the answer may be waiting to be read.
            if now - self.timer.deadline().into_std() > 4 * TICK {
                self.probes.iter_mut().for_each(|(sent, _)| *sent = now);
            }
            match self.line.due(is_in_use, self.probed(), now) {
                Due::Drop => return Err(io::Error::other("the peer has gone silent")),
                Due::Probe if self.probes.len() < MAX_PROBES => {
                    self.unsent.get_or_insert(now);
                }
                Due::Probe | Due::Nothing => {}
            }
            self.set_timer(!is_in_use && self.probed().is_none());
        }
        if let Some(due) = self.unsent
            && let Poll::Ready(stream) = self.inner.poll_outbound_unpin(context)
        {
            let asking = dialer_select_proto(stream?, [PROBE], Version::V1);
            self.probes.push_back((due, asking.map(drop).boxed()));
            self.unsent = None;
        }
        self.probes.retain_mut(|(sent, asking)| {
            let is_answered = asking.poll_unpin(context).is_ready();
            if is_answered {
                self.line.distance().note_round_trip(sent.elapsed());
            }
            !is_answered
        });
        Ok(())
    }

    fn set_timer(&mut self, is_dozing: bool) {
        let wait = if is_dozing { QUIET_WHEN_IDLE } else { TICK };
        self.timer.as_mut().reset((Instant::now() + wait).into());
        self.is_dozing = is_dozing;
    }
}

impl StreamMuxer for Muxer {
    type Substream = Substream;
    type Error = io::Error;

    fn poll_inbound(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<io::Result<Substream>> {
        let stream = ready!(self.inner.poll_inbound_unpin(context))?;
        Poll::Ready(Ok(self.stream(stream, Timing::Over)))
    }

    fn poll_outbound(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<io::Result<Substream>> {
        let stream = ready!(self.inner.poll_outbound_unpin(context))?;
        Poll::Ready(Ok(self.stream(stream, Timing::Unsent)))
    }

    fn poll_close(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.probes.clear();
        if let Poll::Ready(closed) = self.inner.poll_close_unpin(context) {
            return Poll::Ready(Ok(closed?));
        }
        // A dead line never takes the last bytes, and until it closes it counts as a connection.
        if !std::mem::replace(&mut self.is_closing, true) {
            let deadline = Instant::now() + CLOSE_TIMEOUT;
            self.timer.as_mut().reset(deadline.into());
        }
        self.timer.poll_unpin(context).map(Ok)
    }

    fn poll(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<io::Result<StreamMuxerEvent>> {
        if let Poll::Ready(event) = self.inner.poll_unpin(context) {
            return Poll::Ready(Ok(event?));
        }
        self.watch(context)?;
        Poll::Pending
    }
}

/// A peer confirms a stream's protocol before it works on the request. So the first byte back
/// times one round trip, with no extra traffic.
#[derive(Clone, Copy)]
enum Timing {
    Unsent,
    Sent(Instant),
    /// A read has found nothing yet, so the next one that does is prompt.
    Awaited(Instant),
    Over,
}

pub(super) struct Substream {
    inner: yamux::Stream,
    line: Arc<LineMonitor>,
    timing: Timing,
    _open: Arc<()>,
}

impl AsyncRead for Substream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        room: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        let read = Pin::new(&mut self.inner).poll_read(context, room);
        self.timing = match (self.timing, &read) {
            (Timing::Sent(at), Poll::Pending) => Timing::Awaited(at),
            (timing, Poll::Pending) => timing,
            (Timing::Awaited(at), Poll::Ready(Ok(1..))) => {
                self.line.distance().note_round_trip(at.elapsed());
                Timing::Over
            }
            _ => Timing::Over,
        };
        read
    }
}

impl AsyncWrite for Substream {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        if let Timing::Unsent = self.timing {
            self.timing = Timing::Sent(Instant::now());
        }
        let bytes = match bytes.len() > SLOW_FRAME && self.line.is_slow(Instant::now()) {
            true => &bytes[..SLOW_FRAME],
            false => bytes,
        };
        Pin::new(&mut self.inner).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.inner).poll_flush(context)
    }

    fn poll_close(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.inner).poll_close(context)
    }
}
