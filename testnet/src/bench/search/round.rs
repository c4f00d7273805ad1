//! One turn of one kind of request.

use std::fs;
use std::time::{Duration, Instant};

use futures::future::try_join_all;
use phera_wire::message::{
    Answer, HostChoice, Inquiry, Locate, Poke, Probe, Purpose, Question, Stage,
};
use phera_wire::{Error, ErrorKind, GrantAction, ItemName, Result};
use serde::Serialize;

use super::crowd::Gate;
use super::{Stand, bare, crowd};
use crate::bench::catalogue::{HITS, Study};
use crate::bench::reader::{Line, Reader};

/// Signed before a turn and sent round and round, since a real asker signs on its own machine. The
/// supernode remembers neither queries nor answers.
const QUERIES_A_CLIENT: usize = 128;
/// The unit of `/proc`'s processor times, on every Linux.
const TICK: Duration = Duration::from_millis(10);

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Kind {
    Empty,
    EmptyAndSigning,
    EmptyAndVerifying,
    Search,
    Grant,
}

#[derive(Default)]
pub(super) struct Tally {
    pub(super) millis: Vec<f64>,
    /// Answers that lacked a hit or a grant.
    pub(super) short: u32,
    pub(super) wall: Duration,
    pub(super) processor: Duration,
}

struct Prepared {
    study: Study,
    /// The node whose file a grant is for.
    host: u32,
    inquiry: Inquiry,
}

pub(super) struct Round<'a> {
    pub(super) kind: Kind,
    pub(super) stand: &'a Stand,
    /// Each client's line to the bare stack.
    pub(super) lines: &'a [Line],
    pub(super) gate: &'a Gate,
    pub(super) length: Duration,
}

impl Round<'_> {
    pub(super) async fn play(&self, rng: &mut fastrand::Rng, tally: &mut Tally) -> Result<()> {
        let mut scripts = Vec::new();
        for (client, _) in (0..).zip(self.lines) {
            scripts.push(self.script(client, rng)?);
            // The heartbeats run on this thread too.
            tokio::task::yield_now().await;
        }
        let _quiet = self.gate.close().await?;
        let (before, start) = (self.processor_time(), Instant::now());
        let asking = (0..).zip(&scripts);
        let asking = asking.map(|(client, script)| self.ask_until(start, client, script));
        let outcomes = try_join_all(asking).await?;
        tally.wall += start.elapsed();
        tally.processor += self.processor_time().saturating_sub(before);
        for (millis, short) in outcomes {
            tally.millis.extend(millis);
            tally.short += short;
        }
        Ok(())
    }

    fn processor_time(&self) -> Duration {
        match self.kind {
            Kind::Search | Kind::Grant => processor_time(self.stand.stocked.pid),
            _ => threads_time(bare::THREADS),
        }
    }

    /// The first nodes are the clients. Those of the smallest crowd may stand for several.
    fn node(&self, client: u32) -> (u32, &Reader) {
        let node = client % self.stand.nodes;
        (node, &self.stand.crowd.nodes[node as usize])
    }

    fn script(&self, client: u32, rng: &mut fastrand::Rng) -> Result<Vec<Prepared>> {
        let (node, reader) = self.node(client);
        let prepare = |_| {
            let study = Study::any(self.stand.nodes, self.stand.entries, rng);
            let host = study.open_to(node).nth(rng.usize(..HITS)).unwrap_or(node);
            let question = match self.kind {
                Kind::Grant => Question::Locate(Locate {
                    item: ItemName::new(crowd::name(host)?, &study.path_at(host))?,
                    version: None,
                    purpose: Purpose::Get,
                    hosts: HostChoice::Except(Vec::new()),
                    stage: Stage::Looking,
                }),
                _ => study.search(),
            };
            Ok(Prepared {
                study,
                host,
                inquiry: reader.inquiry(question),
            })
        };
        let length = match self.kind {
            Kind::Search | Kind::Grant => QUERIES_A_CLIENT,
            _ => 1,
        };
        (0..length).map(prepare).collect()
    }

    async fn ask_until(
        &self,
        start: Instant,
        client: u32,
        script: &[Prepared],
    ) -> Result<(Vec<f64>, u32)> {
        let ((node, reader), bare) = (self.node(client), &self.lines[client as usize]);
        let (mut millis, mut short) = (Vec::new(), 0);
        for prepared in script.iter().cycle() {
            let (asked, inquiry) = (Instant::now(), || prepared.inquiry.clone());
            let gathered = match self.kind {
                Kind::Empty => bare.call(Poke).await.map(|()| None),
                Kind::EmptyAndSigning => bare.call(Probe).await.map(|_| None),
                Kind::EmptyAndVerifying => bare.call(inquiry()).await.map(|_| None),
                Kind::Search | Kind::Grant => reader.line.call(inquiry()).await.map(Some),
            };
            millis.push(asked.elapsed().as_secs_f64() * 1e3);
            let is_whole = match gathered {
                Ok(None) => true,
                Ok(Some(it)) if self.kind == Kind::Search => {
                    prepared.study.count_hits(node, &it.answer)? == HITS
                }
                Ok(Some(it)) => self.has_grant(reader, prepared, &it.answer, millis.len() == 1)?,
                // The asker has lapsed, and attaches again at its next heartbeat.
                Err(error) if error.kind == ErrorKind::Stale => false,
                Err(error) => return Err(error),
            };
            short += u32::from(!is_whole);
            if start.elapsed() >= self.length {
                break;
            }
        }
        Ok((millis, short))
    }

    /// Checking every signature here would take the processor that is being measured.
    fn has_grant(
        &self,
        reader: &Reader,
        prepared: &Prepared,
        answer: &Answer,
        is_checked: bool,
    ) -> Result<bool> {
        let Answer::Located(Some(finding)) = answer else {
            return Err(Error::failed("a published item was not found"));
        };
        let grant = finding.offers.iter().find_map(|offer| offer.grant.as_ref());
        if let Some(grant) = grant.filter(|_| is_checked) {
            let stocked = &self.stand.stocked;
            let host = stocked.papers[prepared.host as usize].identity.key();
            grant
                .verify(stocked.supernode.key, reader.papers.network)?
                .check_binding(reader.papers.identity.key(), host, GrantAction::Get)?;
        }
        Ok(grant.is_some())
    }
}

pub(super) fn processor_time(pid: u32) -> Duration {
    let stat = fs::read_to_string(format!("/proc/{pid}/stat"));
    time_in(&stat.unwrap_or_default())
}

fn threads_time(name: &str) -> Duration {
    let threads = fs::read_dir("/proc/self/task").into_iter().flatten();
    let stats = threads.filter_map(|it| fs::read_to_string(it.ok()?.path().join("stat")).ok());
    let named = stats.filter(|stat| stat.contains(&format!("({name})")));
    named.map(|stat| time_in(&stat)).sum()
}

/// User and system time are the twelfth and thirteenth fields after the name.
fn time_in(stat: &str) -> Duration {
    let (_, fields) = stat.rsplit_once(") ").unwrap_or_default();
    let ticks = fields.split(' ').skip(11).take(2);
    TICK * ticks.filter_map(|it| it.parse::<u32>().ok()).sum::<u32>()
}
