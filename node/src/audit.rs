//! The node's part of the audit trail: what it records, handing that in, and reading who used its items.

use std::fs;
use std::sync::Arc;
use std::time::Duration;

use phera_net::trail::{Cursor, Verdict};
use phera_net::write_private;
use phera_wire::audit::{Event, Kind};
use phera_wire::message::{
    Deposit, LastDeposit, ReadTrail, TrailCursor, TrailFilter, TrailPage, Warrant,
};
use phera_wire::{Error, ErrorKind, Result, Signed, codec};

use crate::commands::Command;
use crate::daemon::Daemon;
use crate::enforce::Pass;

/// Each deposit costs its supernode a sync.
const DEPOSIT_INTERVAL: Duration = Duration::from_secs(2);
const CURSOR_FILE: &str = "audit/deposited";

pub(crate) fn saved_cursor(home: &phera_net::Home) -> Cursor {
    let bytes = fs::read(home.path(CURSOR_FILE)).unwrap_or_default();
    codec::decode(&bytes).unwrap_or_default()
}

impl Daemon {
    /// Something that happens here, under a pass.
    pub(crate) fn event_of(&self, kind: Kind, pass: &Pass) -> Event {
        let event = self.trail.event(kind, "");
        pass.describe(Event {
            host: Some(event.recorder.clone()),
            ..event
        })
    }

    /// Records how a transfer ended. `began` is the event of its start.
    pub(crate) fn record_ending(&self, began: Event, bytes: u64, ending: &Result<()>) {
        let event = Event {
            time: self.now().timestamp(),
            kind: Kind::End,
            bytes: Some(bytes),
            ..began
        };
        self.trail.record(&match ending {
            Err(error) if is_refusal(error) => Event {
                kind: Kind::Stop,
                ..event.refused(error)
            },
            _ => event,
        });
    }

    /// What a command would change, known before it runs so that a refusal is recorded too.
    pub(crate) fn change_of(&self, command: &Command) -> Option<Event> {
        let (action, item, detail) = match command {
            Command::Publish(publish) => ("publish", Some(&publish.name), None),
            Command::Remove { item, version } => (
                "remove",
                Some(item),
                version.map(|number| format!("version {number}")),
            ),
            Command::SetPolicy { item, policy } => {
                let digest = phera_wire::Digest::of("policy", policy);
                ("policy-set", item.as_ref(), Some(digest.to_string()))
            }
            Command::Place {
                item,
                wish,
                dry_run: false,
            } => (
                "place",
                Some(item),
                Some(format!("{} replicas", wish.replicas)),
            ),
            Command::Adjust { name, of, change } => {
                ("adjust", None, Some(format!("{name} of {of}: {change:?}")))
            }
            Command::AddSchema { name, .. } => ("schema-add", None, Some(name.to_string())),
            Command::RemoveSchema(name) => ("schema-remove", None, Some(name.clone())),
            Command::SetSchemaPolicy { name, policy } => {
                let digest = phera_wire::Digest::of("policy", policy);
                ("policy-set", None, Some(format!("schema {name}, {digest}")))
            }
            _ => return None,
        };
        let event = self.trail.event(Kind::Admin, action);
        let item = item.map(|name| self.item_name(name)).transpose().ok()?;
        if item
            .as_ref()
            .is_some_and(|it| *it.owner() != event.recorder)
        {
            return None;
        }
        Some(
            detail
                .into_iter()
                .fold(Event { item, ..event }, Event::saying),
        )
    }

    pub(crate) async fn keep_deposited(self: Arc<Self>) {
        let mut synced = self.trail.synced();
        synced.mark_changed();
        while synced.changed().await.is_ok() {
            if let Err(error) = self.deposit().await {
                tracing::debug!("cannot deposit the audit trail: {error}");
                synced.mark_changed();
            }
            tokio::time::sleep(DEPOSIT_INTERVAL).await;
        }
    }

    /// Returns once its supernode has every record so far.
    pub(crate) async fn deposit_all(&self) -> Result<()> {
        tokio::task::block_in_place(|| self.trail.sync())
            .map_err(|_| Error::unavailable("the host cannot write its disk"))?;
        self.deposit().await
    }

    async fn deposit(&self) -> Result<()> {
        let mut deposited = self.deposited.lock().await;
        loop {
            let (stretches, next) =
                tokio::task::block_in_place(|| self.trail.stretches(*deposited))?;
            if next == *deposited {
                return Ok(());
            }
            if !stretches.is_empty() {
                self.request(Deposit(stretches)).await?;
            }
            *deposited = next;
            let save = || write_private(&self.home.path(CURSOR_FILE), &codec::encode(&next));
            let _or_with_the_next = tokio::task::block_in_place(save);
            self.trail.keep_from(next.position);
        }
    }

    /// One page of the events on this member's items, from all over the network.
    pub(crate) async fn read_trail(
        &self,
        filter: TrailFilter,
        cursor: TrailCursor,
    ) -> Result<TrailPage> {
        let me = self.state().me.clone();
        if let Some(item) = filter.item.as_ref().filter(|it| it.owner() != me.name()) {
            return Err(Error::denied(format_args!(
                "only {} may see who used {item}; `phera-node audit` shows your own items",
                item.owner()
            )));
        }
        if cursor == TrailCursor::default() {
            self.session().await?;
            let _or_its_newest_are_missing = self.deposit_all().await;
        }
        self.with_supernode(|session| {
            let warrant = Warrant {
                via: session.supernode,
                asked: self.now(),
            };
            let state = self.state();
            let warrant = Signed::new(&warrant, &self.identity, state.trust.network());
            let read = ReadTrail {
                filter: filter.clone(),
                cursor,
                owner: Some((warrant, state.me.chain().clone())),
            };
            self.overlay
                .call_within(Duration::from_secs(60), session.supernode, read)
        })
        .await
    }

    pub(crate) async fn verify_trail(&self) -> Result<Verdict> {
        let _what_is_there_is_checked = tokio::task::block_in_place(|| self.trail.sync());
        let witnessed = self.request(LastDeposit).await;
        tokio::task::block_in_place(|| self.trail.verify(witnessed))
    }
}

/// Whether a transfer was ended by a decision, and not by its reader or the network.
fn is_refusal(error: &Error) -> bool {
    matches!(
        error.kind,
        ErrorKind::Denied | ErrorKind::NotFound | ErrorKind::Stale
    )
}
