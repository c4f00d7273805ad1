//! Limiting and counting the bytes of items that the node moves.

use std::sync::Arc;
use std::time::Duration;

use phera_net::Clock;
use phera_net::metrics::{self, Exposition};
use phera_net::runtime::RateLimiter;
use phera_wire::message::{GROUP_BYTES, MAX_GROUPS};

/// Time that a transfer loses to other work can be made up, up to this much.
const BURST: Duration = Duration::from_millis(50);
/// A limited transfer moves this many pieces a second, so that its flow is even.
const PIECES_A_SECOND: u64 = 10;

/// A limit on bytes a second, or none.
pub(crate) struct ByteLimit {
    limiter: Option<RateLimiter>,
    clock: Clock,
}

impl ByteLimit {
    fn new(bytes_a_second: Option<u64>, clock: Clock) -> Self {
        let limiter = bytes_a_second.map(|rate| RateLimiter::new(rate, BURST));
        Self { limiter, clock }
    }

    /// How many groups to move at a time.
    pub(crate) fn groups_a_piece(&self) -> u32 {
        self.limiter.as_ref().map_or(MAX_GROUPS, |limiter| {
            let groups = limiter.per_second() / PIECES_A_SECOND / GROUP_BYTES;
            groups.clamp(1, MAX_GROUPS.into()) as u32
        })
    }

    /// Waits until `bytes` more are within the limit.
    pub(crate) async fn acquire(&self, bytes: u64) {
        if let Some(limiter) = &self.limiter {
            limiter.acquire(bytes, self.clock).await;
        }
    }
}

/// Shared by all the node's transfers, as reader, writer and host.
pub(crate) struct Traffic {
    sending: ByteLimit,
    receiving: ByteLimit,
    bytes: metrics::Tally,
}

impl Traffic {
    pub(crate) fn new(
        upload_limit: Option<u64>,
        download_limit: Option<u64>,
        clock: Clock,
    ) -> Arc<Self> {
        Arc::new(Self {
            sending: ByteLimit::new(upload_limit, clock),
            receiving: ByteLimit::new(download_limit, clock),
            bytes: metrics::Tally::new("direction", &["sent", "received"]),
        })
    }

    pub(crate) fn sending(&self) -> &ByteLimit {
        &self.sending
    }

    pub(crate) fn receiving(&self) -> &ByteLimit {
        &self.receiving
    }

    /// A further limit, for one transfer alone.
    pub(super) fn own_limit(&self, bytes_a_second: Option<u64>) -> ByteLimit {
        ByteLimit::new(bytes_a_second, self.sending.clock)
    }

    pub(crate) fn count_sent(&self, bytes: u64) {
        self.bytes.add("sent", bytes);
    }

    pub(crate) fn count_received(&self, bytes: u64) {
        self.bytes.add("received", bytes);
    }

    pub(crate) fn measure(&self, out: &mut Exposition) {
        out.tally(
            "transfer_bytes",
            "Bytes of items that it moved",
            &self.bytes,
        );
    }
}
