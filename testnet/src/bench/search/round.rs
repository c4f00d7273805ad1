//! One turn of one kind of request.

use std::fs;
use std::time::{Duration, Instant};

use futures::future::try_join_all;
use phera_wire::message::{
    Answer, HostChoice, Inquiry, Locate, Poke, Probe, Purpose, Question, Stage,
};
use phera_wire::{Error, ErrorKind, GrantAction, ItemName, Result};
use serde::Serialize;

use super::crowd::HeartbeatGate;
use super::{Testbed, bare, crowd};
use crate::bench::catalogue::{HITS, Study};
use crate::bench::reader::{Connection, Reader};

/// Each client signs this many queries before a turn and reuses them, since a real asker signs on
/// its own machine. Reuse is fair: the supernode caches neither queries nor answers.
const QUERIES_A_CLIENT: usize = 128;
/// The unit of `/proc`'s processor times, on every Linux.
const TICK: Duration = Duration::from_millis(10);

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum RequestKind {
    Empty,
    EmptyAndSigning,
    EmptyAndVerifying,
    Search,
    Grant,
}

#[derive(Default)]
pub(super) struct Samples {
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
    pub(super) kind: RequestKind,
    pub(super) testbed: &'a Testbed,
    /// Each client's connection to the bare stack.
    pub(super) connections: &'a [Connection],
    pub(super) gate: &'a HeartbeatGate,
    pub(super) length: Duration,
}

impl Round<'_> {
    pub(super) async fn play(&self, rng: &mut fastrand::Rng, samples: &mut Samples) -> Result<()> {
        let mut scripts = Vec::new();
        for (client, _) in (0..).zip(self.connections) {
            scripts.push(self.script(client, rng)?);
            // The heartbeats run on this thread too.
            tokio::task::yield_now().await;
        }
        let _quiet = self.gate.close().await?;
        let (before, start) = (self.processor_time(), Instant::now());
        let asking = (0..).zip(&scripts);
        let asking = asking.map(|(client, script)| self.ask_until(start, client, script));
        let outcomes = try_join_all(asking).await?;
        samples.wall += start.elapsed();
        samples.processor += self.processor_time().saturating_sub(before);
        for (millis, short) in outcomes {
            samples.millis.extend(millis);
            samples.short += short;
        }
        Ok(())
    }

    fn processor_time(&self) -> Duration {
        match self.kind {
            RequestKind::Search | RequestKind::Grant => processor_time(self.testbed.populated.pid),
            _ => threads_time(bare::THREADS),
        }
    }

    /// The first nodes are the clients. If there are fewer nodes than clients, one node acts as
    /// several.
    fn node(&self, client: u32) -> (u32, &Reader) {
        let node = client % self.testbed.nodes;
        (node, &self.testbed.crowd.nodes[node as usize])
    }

    fn script(&self, client: u32, rng: &mut fastrand::Rng) -> Result<Vec<Prepared>> {
        let (node, reader) = self.node(client);
        let prepare = |_| {
            let study = Study::any(self.testbed.nodes, self.testbed.entries, rng);
            let host = study.open_to(node).nth(rng.usize(..HITS)).unwrap_or(node);
            let question = match self.kind {
                RequestKind::Grant => Question::Locate(Locate {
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
            RequestKind::Search | RequestKind::Grant => QUERIES_A_CLIENT,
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
        let ((node, reader), bare) = (self.node(client), &self.connections[client as usize]);
        let (mut millis, mut short) = (Vec::new(), 0);
        for prepared in script.iter().cycle() {
            let (asked, inquiry) = (Instant::now(), || prepared.inquiry.clone());
            let gathered = match self.kind {
                RequestKind::Empty => bare.call(Poke).await.map(|()| None),
                RequestKind::EmptyAndSigning => bare.call(Probe).await.map(|_| None),
                RequestKind::EmptyAndVerifying => bare.call(inquiry()).await.map(|_| None),
                RequestKind::Search | RequestKind::Grant => {
                    reader.connection.call(inquiry()).await.map(Some)
                }
            };
            millis.push(asked.elapsed().as_secs_f64() * 1e3);
            let is_whole = match gathered {
                Ok(None) => true,
                Ok(Some(it)) if self.kind == RequestKind::Search => {
                    prepared.study.count_hits(node, &it.answer)? == HITS
                }
                Ok(Some(it)) => self.has_grant(reader, prepared, &it.answer, millis.len() == 1)?,
                // The supernode has timed the asker out. It attaches again at its next heartbeat.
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
            let populated = &self.testbed.populated;
            let host = populated.credentials[prepared.host as usize].identity.key();
            grant
                .verify(populated.supernode.key, reader.credentials.network)?
                .check_binding(reader.credentials.identity.key(), host, GrantAction::Get)?;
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
