//! Taking in the nodes' own trails.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use futures::{FutureExt, StreamExt};
use parking_lot::Mutex;
use phera_net::Overlay;
use phera_net::db::Db;
use phera_net::trail::Trail;
use phera_wire::audit::{Event, Head, Kind, MAX_RECORD_BYTES, Stretch};
use phera_wire::message::{Collect, Deposit};
use phera_wire::{Error, Key, Member, MemberName, Result};

use crate::state::SharedState;
use crate::state::tables::{self, Deposited};

/// How long a reader of the trail waits for hosts to deposit. A slower host deposits by itself soon
/// after.
const COLLECT_TIMEOUT: Duration = Duration::from_secs(3);
const COLLECTS_AT_ONCE: usize = 64;

/// How far each node's trail had come when it last deposited here.
pub(crate) struct DepositHeads(Mutex<HashMap<Key, Deposited>>);

impl DepositHeads {
    pub(crate) fn load(db: &Db) -> Result<Self> {
        let mut heads = HashMap::new();
        db.scan(&tables::DEPOSITS, |node, head| {
            heads.insert(node, head);
            Ok(())
        })?;
        Ok(Self(Mutex::new(heads)))
    }
}

/// How a stretch joins what has already been collected.
#[derive(Debug, PartialEq)]
enum Join {
    /// This many of its records are here already, as after a lost reply.
    Repeats(usize),
    /// Records before it went to another supernode, or are lost.
    Skips,
    /// It contradicts what the node deposited before.
    Forks,
}

fn join(known: Head, stretch: &Stretch) -> Join {
    let Some(shared) = known.count.checked_sub(stretch.after.count) else {
        return Join::Skips;
    };
    let mut head = stretch.after;
    for record in stretch
        .records
        .iter()
        .take(shared.try_into().unwrap_or(usize::MAX))
    {
        head = head.after(record);
    }
    match head == known {
        true => Join::Repeats((head.count - stretch.after.count) as usize),
        false => Join::Forks,
    }
}

/// Refuses a record unless it is about something that the node did, or that happened at it.
fn check_own(record: &str, node: &MemberName) -> Result<()> {
    let event = Event::from_json(record)?;
    let is_own = match event.kind {
        Kind::Admin | Kind::Gap => {
            event.subject == *node && event.item.as_ref().is_none_or(|it| it.owner() == node)
        }
        Kind::Grant => false,
        _ => event.host.as_ref() == Some(node),
    };
    let is_one_line = record.len() <= MAX_RECORD_BYTES && !record.contains('\n');
    match is_own && is_one_line && event.recorder == *node && event.source.is_none() {
        true => Ok(()),
        false => Err(Error::denied("a record is not the node's own to make")),
    }
}

pub(crate) struct Collector {
    state: Arc<SharedState>,
    trail: Arc<Trail>,
    overlay: Overlay,
    heads: DepositHeads,
    grant_life: Duration,
}

impl Collector {
    pub(crate) fn new(
        state: Arc<SharedState>,
        trail: Arc<Trail>,
        overlay: Overlay,
        heads: DepositHeads,
        grant_life: Duration,
    ) -> Self {
        Self {
            state,
            trail,
            overlay,
            heads,
            grant_life,
        }
    }

    /// Where a node's deposits here have ended, so that it can carry on from there.
    pub(crate) fn heads(&self, node: Key) -> Vec<Head> {
        let known = self.heads.0.lock().get(&node).copied();
        known
            .into_iter()
            .flat_map(|it| it.abandoned.into_iter().chain([it.last]))
            .collect()
    }

    /// The reply means that the records are on disk here.
    pub(crate) fn on_deposit(&self, member: &Member, deposit: &Deposit) -> Result<()> {
        let (node, network) = (member.key, self.state.read().trust().network());
        let mut ends = Vec::new();
        for stretch in &deposit.0 {
            ends.push(stretch.verify(node, network)?);
            let mut records = stretch.records.iter();
            records.try_for_each(|record| check_own(record, member.name()))?;
        }
        let mut heads = self.heads.0.lock();
        let deposited = heads.entry(node).or_insert(Deposited {
            last: Head::EMPTY,
            abandoned: None,
        });
        let Deposited {
            last: known,
            abandoned,
        } = deposited;
        // After a lost reply the node sends the same stretches again, perhaps with more. Skip those
        // that are here whole.
        let resumes = ends
            .iter()
            .position(|end| end == known)
            .map_or(0, |at| at + 1);
        for (stretch, end) in deposit.0.iter().zip(ends).skip(resumes) {
            let (first, last) = (known.count.saturating_add(1), stretch.after.count);
            let gap = Event {
                subject: member.name().clone(),
                host: Some(member.name().clone()),
                ..self.trail.event(Kind::Gap, "collect")
            };
            let joined = join(*known, stretch);
            match joined {
                Join::Repeats(_) => {}
                Join::Skips => self.trail.record(&gap.saying(format_args!(
                    "its records {first} to {last} went to another supernode, or are lost"
                ))),
                Join::Forks => self.trail.record(&gap.refused(format_args!(
                    "its trail goes on from record {last}, and is not the one that it deposited before"
                ))),
            }
            let repeated = if let Join::Repeats(count) = joined {
                count
            } else {
                0
            };
            self.trail.record_collected(stretch, repeated);
            if joined == Join::Forks {
                *abandoned = Some(*known);
            }
            *known = end;
        }
        let head = *deposited;
        drop(heads);
        tokio::task::block_in_place(|| self.trail.sync()).map_err(|_| {
            Error::unavailable(format_args!(
                "supernode {} cannot write its disk",
                self.state.name()
            ))
        })?;
        self.state
            .update(|state, _| state.put_row(&tables::DEPOSITS, &node, &head));
        Ok(())
    }

    /// Has the hosts that were lately given a grant deposit what they have.
    pub(super) async fn collect(&self) {
        let since = self.state.now() - 2 * self.grant_life;
        let busy: Vec<Key> = {
            let state = self.state.read();
            let busy = state
                .nodes()
                .live()
                .filter(|node| node.last_grant() > since);
            busy.map(|node| node.key()).collect()
        };
        let collect = async |node| drop(self.overlay.call(node, Collect).await);
        let all =
            futures::stream::iter(busy.clone()).for_each_concurrent(COLLECTS_AT_ONCE, collect);
        let _ = self
            .overlay
            .within(COLLECT_TIMEOUT, &busy, all.map(Ok))
            .await;
    }
}

#[cfg(test)]
mod tests {
    use phera_wire::{Identity, NetworkId, Signed, Time};

    use super::*;

    fn head(records: &[&str]) -> Head {
        records.iter().fold(Head::EMPTY, |head, it| head.after(it))
    }

    #[test]
    fn a_stretch_repeats_skips_or_forks() {
        let stretch = Stretch {
            after: head(&["a"]),
            records: vec!["b".into(), "c".into()],
            checkpoint: Signed::new(
                &Head::EMPTY,
                &Identity::generate(),
                NetworkId::of(Key::default()),
            ),
        };
        for (known, joined) in [
            (&[][..], Join::Skips),
            (&["a"], Join::Repeats(0)),
            (&["a", "b"], Join::Repeats(1)),
            (&["x"], Join::Forks),
            (&["a", "x"], Join::Forks),
            (&["a", "b", "c", "d"], Join::Forks),
        ] {
            assert_eq!(join(head(known), &stretch), joined, "{known:?}");
        }
    }

    #[test]
    fn a_node_cannot_speak_for_another() {
        let [me, other]: [MemberName; 2] = ["a@x", "b@x"].map(|name| name.parse().unwrap());
        let own = Event {
            host: Some(me.clone()),
            subject: other.clone(),
            ..Event::new(Time::default(), &me, Kind::Transfer, "get")
        };
        assert_eq!(check_own(&own.to_json(), &me), Ok(()));
        for forged in [
            Event {
                recorder: other.clone(),
                ..own.clone()
            }
            .to_json(),
            Event {
                host: Some(other),
                ..own.clone()
            }
            .to_json(),
            Event {
                kind: Kind::Admin,
                ..own.clone()
            }
            .to_json(),
            Event {
                kind: Kind::Grant,
                ..own.clone()
            }
            .to_json(),
            own.to_json().replacen(',', ",\n", 1),
        ] {
            assert!(check_own(&forged, &me).is_err(), "{forged}");
        }
    }
}
