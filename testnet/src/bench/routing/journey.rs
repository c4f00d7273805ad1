//! One query's messages, delivered in the order of a simulated clock.

use std::collections::BTreeMap;
use std::time::Duration;

use fastrand::Rng;
use phera_supernode::Collecting;
use phera_wire::Result;
use phera_wire::message::{Answer, Gathered, Inquiry};
use serde::Serialize;

use super::graph::PeerGraph;
use super::world::{NOW, World};

const DELAY_MS: std::ops::RangeInclusive<u64> = 5..=50;

/// Messages by their job. A call and its reply are two.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub(super) struct Messages {
    /// Between the asker and its supernode.
    pub(super) asking: u64,
    /// From that supernode to each other one.
    pub(super) published: u64,
    /// Passed on along the mesh.
    pub(super) forwarded: u64,
    /// Answers to the gossip, and their acknowledgements.
    pub(super) delivering: u64,
    /// Direct questions to those that stayed silent, and their answers.
    pub(super) repeating: u64,
}

impl Messages {
    pub(super) fn total(&self) -> u64 {
        self.asking + self.published + self.forwarded + self.delivering + self.repeating
    }
}

enum Delivery {
    Gossip { from: usize, to: usize },
    PatienceEnds,
    Ask { to: usize },
    Answer { from: usize, answer: Box<Answer> },
}

pub(super) struct Links<'a> {
    pub(super) world: &'a World,
    pub(super) mesh: &'a PeerGraph,
    /// The percentage of gossip that is lost. Calls use reliable streams, and are never lost.
    pub(super) loss: u8,
    pub(super) rng: &'a mut Rng,
    pub(super) messages: Messages,
}

#[derive(Default)]
struct EventQueue {
    now: Duration,
    /// By time, and then in the order of sending.
    events: BTreeMap<(Duration, u64), Delivery>,
    sent: u64,
}

impl EventQueue {
    fn add(&mut self, delay: Duration, event: Delivery) {
        self.sent += 1;
        self.events.insert((self.now + delay, self.sent), event);
    }

    fn next(&mut self) -> Option<Delivery> {
        let ((at, _), event) = self.events.pop_first()?;
        self.now = at;
        Some(event)
    }
}

impl Links<'_> {
    /// Returns what the asker is told, and how long it waits.
    pub(super) fn carry(&mut self, inquiry: &Inquiry, home: usize) -> Result<(Gathered, Duration)> {
        let World {
            supernodes, keys, ..
        } = self.world;
        let mut collecting = supernodes[home].collect(inquiry, NOW)?;
        let (mut queue, mut ended) = (EventQueue::default(), Duration::ZERO);
        let mut has_seen = vec![false; keys.len()];
        has_seen[home] = true;
        // Gossipsub sends a message of its own to every subscriber, and others' along the mesh.
        for to in (0..keys.len()).filter(|to| *to != home) {
            self.messages.published += 1;
            self.gossip(&mut queue, home, to);
        }
        queue.add(Collecting::PATIENCE, Delivery::PatienceEnds);
        let answer_of = |from: usize| -> Result<Delivery> {
            let answer = Box::new(supernodes[from].answer(inquiry, NOW)?);
            Ok(Delivery::Answer { from, answer })
        };
        while let Some(event) = queue.next() {
            match event {
                Delivery::Gossip { to, .. } if has_seen[to] => {}
                Delivery::Gossip { from, to } => {
                    has_seen[to] = true;
                    self.messages.delivering += 2;
                    queue.add(self.delay(), answer_of(to)?);
                    for next in self.mesh.neighbours(to).filter(|next| *next != from) {
                        self.messages.forwarded += 1;
                        self.gossip(&mut queue, to, next);
                    }
                }
                Delivery::PatienceEnds => {
                    let due = collecting.due();
                    for to in due.filter_map(|key| keys.iter().position(|it| *it == key)) {
                        self.messages.repeating += 2;
                        queue.add(self.delay(), Delivery::Ask { to });
                    }
                }
                Delivery::Ask { to } => queue.add(self.delay(), answer_of(to)?),
                Delivery::Answer { from, answer } => {
                    if collecting.due().next().is_some() {
                        ended = queue.now;
                    }
                    collecting.hear(keys[from], *answer)?;
                }
            }
        }
        self.messages.asking += 2;
        Ok((collecting.finish(), self.delay() + ended + self.delay()))
    }

    fn gossip(&mut self, queue: &mut EventQueue, from: usize, to: usize) {
        if self.rng.u8(..100) >= self.loss {
            queue.add(self.delay(), Delivery::Gossip { from, to });
        }
    }

    fn delay(&mut self) -> Duration {
        Duration::from_millis(self.rng.u64(DELAY_MS))
    }
}
