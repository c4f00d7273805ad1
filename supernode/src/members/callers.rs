//! Who a peer is, and how much it may ask of this supernode.

use std::sync::Arc;
use std::time::Duration;

use phera_net::Allowances;
use phera_wire::message::{
    Announce, Cursor, ExtendedRequest, Incoming, MAX_FRAME, MAX_STRANGER_FRAME, Request,
};
use phera_wire::{Error, Key, Member, Result};

use crate::peers::{Link, Links};
use crate::state::SharedState;

/// A peer that is over its share of the processor is made to wait this long at most, then refused.
const LONGEST_WAIT: Duration = Duration::from_secs(4);
const USUAL_MILLIS: usize = 5;
const PAGE_MILLIS: usize = 15;
const HEAVY_MILLIS: usize = 50;

pub(crate) struct Callers {
    state: Arc<SharedState>,
    links: Arc<Links>,
    /// The processor time that each peer has asked for lately.
    work: Allowances,
}

impl Callers {
    pub(crate) fn new(state: Arc<SharedState>, links: Arc<Links>) -> Self {
        Self {
            state,
            links,
            work: Allowances::new(LONGEST_WAIT),
        }
    }

    /// The link to `peer`, if it is a supernode that is certified now.
    pub(crate) fn supernode(&self, peer: Key) -> Result<Arc<Link>> {
        let link = self.links.get(peer);
        link.ok_or_else(|| Error::denied("only a certified supernode may ask that"))
    }

    /// The member that `peer` is, if it is attached here and its credential holds. This counts as
    /// one of its requests.
    pub(crate) fn node(&self, peer: Key) -> Result<Arc<Member>> {
        let member = self.count_request(peer)?;
        self.state
            .read()
            .trust()
            .check_current(&member, self.state.now())?;
        Ok(member)
    }

    /// Refuses a peer that is not attached here, or is over `max_requests_per_second`.
    pub(crate) fn count_request(&self, peer: Key) -> Result<Arc<Member>> {
        let state = self.state.read();
        let node = &state.nodes()[state.nodes().attached(peer)?];
        node.spend_request(self.state.now())?;
        Ok(node.member.clone())
    }

    /// The largest request that is read from this peer.
    pub(crate) fn frame_limit(&self, peer: Key) -> usize {
        match self.links.get(peer).is_some() || self.state.read().nodes().attached(peer).is_ok() {
            true => MAX_FRAME,
            false => MAX_STRANGER_FRAME,
        }
    }

    /// Holds any peer but a supernode to its share of the processor.
    pub(crate) async fn pace(&self, peer: Key, request: &Incoming) -> Result<()> {
        match estimated_work(request) {
            Some(work) if self.links.get(peer).is_none() => {
                self.work.pace(peer, work, self.state.now()).await
            }
            _ => Ok(()),
        }
    }

    /// Adds work whose cost is known only once it is done.
    pub(crate) fn charge(&self, peer: Key, work: Duration) {
        self.work.charge(peer, work, self.state.now());
    }
}

/// Roughly the processor time that a request takes. Those on a transfer's path have none, since
/// `max_requests_per_second` limits them.
fn estimated_work(request: &Incoming) -> Option<Duration> {
    let millis = match request {
        Incoming::Released(request) => released_millis(request)?,
        Incoming::Extended(request) => extended_millis(request)?,
    };
    Some(Duration::from_millis(millis as u64))
}

/// Reading the notice log from its start walks all of it.
fn reading_millis(cursor: Cursor) -> usize {
    match cursor == Cursor::default() {
        true => HEAVY_MILLIS,
        false => USUAL_MILLIS,
    }
}

fn announcing_millis(announce: &Announce) -> usize {
    let records = announce.holdings.iter().map(|held| &held.dossier.record);
    2 + records.map(|record| record.size()).sum::<usize>() / 4096
}

fn extended_millis(request: &ExtendedRequest) -> Option<usize> {
    Some(match request {
        ExtendedRequest::InquiryV2(_) => return None,
        ExtendedRequest::FileNames(page) => {
            USUAL_MILLIS + page.directories.iter().map(|it| it.size()).sum::<usize>() / 8192
        }
        ExtendedRequest::UpdatesV2(updates) => reading_millis(updates.cursor),
        ExtendedRequest::AnnounceV2(call) => announcing_millis(&call.announce),
        ExtendedRequest::HeartbeatV2(_)
        | ExtendedRequest::Whereabouts(_)
        | ExtendedRequest::Spread(_) => 1,
        ExtendedRequest::Remind(remind) => {
            USUAL_MILLIS + remind.notices.len() + remind.successions.len()
        }
        ExtendedRequest::ListNames(_) | ExtendedRequest::ListColleagues(_) => PAGE_MILLIS,
        ExtendedRequest::StatementAs(_)
        | ExtendedRequest::FollowUp(_)
        | ExtendedRequest::RecallFormer(_)
        | ExtendedRequest::CheckRoles(_)
        | ExtendedRequest::Identify(_) => HEAVY_MILLIS,
        _ => USUAL_MILLIS,
    })
}

fn released_millis(request: &Request) -> Option<usize> {
    Some(match request {
        Request::Inquiry(_) | Request::Tend(_) | Request::Report(_) => return None,
        Request::Statement(_)
        | Request::ReadTrail(_)
        | Request::Tabulate(_)
        | Request::Recall(_)
        | Request::Register(_)
        | Request::GetSchema(_) => HEAVY_MILLIS,
        Request::Deposit(deposit) => {
            let records = deposit.0.iter().flat_map(|stretch| &stretch.records);
            USUAL_MILLIS + records.map(String::len).sum::<usize>() / 512 + deposit.0.len() / 4
        }
        Request::Heartbeat(_) | Request::Probe(_) => 1,
        Request::Updates(updates) => reading_millis(updates.cursor),
        Request::Announce(announce) => announcing_millis(announce),
        _ => USUAL_MILLIS,
    })
}
