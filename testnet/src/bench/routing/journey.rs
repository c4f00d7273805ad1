//! One query's messages, delivered in the order of a simulated clock.

use std::collections::BTreeMap;
use std::time::Duration;

use fastrand::Rng;
use phera_supernode::Collecting;
use phera_wire::Result;
use phera_wire::message::{Answer, Gathered, Inquiry};
use serde::Serialize;

use super::graph::Graph;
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

enum Event {
    Gossip { from: usize, to: usize },
    PatienceEnds,
    Ask { to: usize },
    Answer { from: usize, answer: Box<Answer> },
}

pub(super) struct Links<'a> {
    pub(super) world: &'a World,
    pub(super) mesh: &'a Graph,
    /// The percentage of gossip that is lost. Calls run over streams, and are not.
    pub(super) loss: u8,
    pub(super) rng: &'a mut Rng,
    pub(super) messages: Messages,
}

#[derive(Default)]
struct Agenda {
    now: Duration,
    /// By time, and then in the order of sending.
    events: BTreeMap<(Duration, u64), Event>,
    sent: u64,
}

impl Agenda {
    fn add(&mut self, delay: Duration, event: Event) {
        self.sent += 1;
        self.events.insert((self.now + delay, self.sent), event);
    }

    fn next(&mut self) -> Option<Event> {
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
        let (mut agenda, mut ended) = (Agenda::default(), Duration::ZERO);
        let mut has_seen = vec![false; keys.len()];
        has_seen[home] = true;
        // Gossipsub sends a message of its own to every subscriber, and others' along the mesh.
        for to in (0..keys.len()).filter(|to| *to != home) {
            self.messages.published += 1;
            self.gossip(&mut agenda, home, to);
        }
        agenda.add(Collecting::PATIENCE, Event::PatienceEnds);
        let answer_of = |from: usize| -> Result<Event> {
            let answer = Box::new(supernodes[from].answer(inquiry, NOW)?);
            Ok(Event::Answer { from, answer })
        };
        while let Some(event) = agenda.next() {
            match event {
                Event::Gossip { to, .. } if has_seen[to] => {}
                Event::Gossip { from, to } => {
                    has_seen[to] = true;
                    self.messages.delivering += 2;
                    agenda.add(self.delay(), answer_of(to)?);
                    for next in self.mesh.neighbours(to).filter(|next| *next != from) {
                        self.messages.forwarded += 1;
                        self.gossip(&mut agenda, to, next);
                    }
                }
                Event::PatienceEnds => {
                    let due = collecting.due();
                    for to in due.filter_map(|key| keys.iter().position(|it| *it == key)) {
                        self.messages.repeating += 2;
                        agenda.add(self.delay(), Event::Ask { to });
                    }
                }
                Event::Ask { to } => agenda.add(self.delay(), answer_of(to)?),
                Event::Answer { from, answer } => {
                    if collecting.due().next().is_some() {
                        ended = agenda.now;
                    }
                    collecting.hear(keys[from], *answer)?;
                }
            }
        }
        self.messages.asking += 2;
        Ok((collecting.finish(), self.delay() + ended + self.delay()))
    }

    fn gossip(&mut self, agenda: &mut Agenda, from: usize, to: usize) {
        if self.rng.u8(..100) >= self.loss {
            agenda.add(self.delay(), Event::Gossip { from, to });
        }
    }

    fn delay(&mut self) -> Duration {
        Duration::from_millis(self.rng.u64(DELAY_MS))
    }
}
