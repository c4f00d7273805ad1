//! Telling the supernode what has changed here, and taking in what has changed elsewhere.

use phera_net::CALL_TIMEOUT;
use phera_net::db::Batch;
use phera_wire::message::{Announce, Attached, Cursor, Updates};
use phera_wire::{
    Dossier, Error, ErrorKind, ItemName, Key, MemberName, NodePolicy, Notice, Result, Signed,
};
use tokio::time::Instant;

use super::{CATCH_UP_TIMEOUT, REQUEST_TIMEOUT, Session};
use crate::daemon::{Daemon, Edit};
use crate::state::{self, Row, State};

/// What the supernode has acknowledged.
pub(super) struct Told {
    changes: u64,
    policy_version: u64,
    /// The supernode must first forget holdings that this node no longer knows of.
    must_reset: bool,
    /// Whom the latest news did not reach.
    unreached: Vec<MemberName>,
}

impl Daemon {
    /// Takes a supernode's copy of this node's policy if it is newer, and returns the copy's version.
    pub(crate) fn adopt_policy(&self, copy: Option<Signed<NodePolicy>>) -> Result<u64> {
        let theirs = copy
            .map(|signed| self.state().read_policy(signed))
            .transpose()?
            .unwrap_or_default();
        let policy_version = theirs.claim.version;
        // Only a node that was restored from a backup is behind its supernode.
        self.edit(|state| match &theirs.signed {
            Some(signed)
                if policy_version >= state.policy.claim.version
                    && state.policy.signed != theirs.signed =>
            {
                let mut edit = Edit::default();
                edit.batch.put(&state::POLICY, &(), signed);
                let theirs = theirs.clone();
                Ok(Edit {
                    also: Some(Box::new(|state| state.policy = theirs)),
                    ..edit
                })
            }
            _ => Ok(Edit::default()),
        })?;
        Ok(policy_version)
    }

    pub(super) fn resume_telling(&self, attached: Attached) -> Result<Told> {
        let policy_version = self.adopt_policy(attached.policy)?;
        let must_reset =
            attached.announced > self.state().catalog.last_change() || self.is_restored();
        let changes = if must_reset { 0 } else { attached.announced };
        Ok(Told {
            changes,
            policy_version,
            must_reset,
            unreached: Vec::new(),
        })
    }

    /// Announces every change so far, and returns the members that the news did not reach.
    pub(crate) async fn tell(&self, session: &Session) -> Result<Vec<MemberName>> {
        let mut told = session.told.lock().await;
        loop {
            let (announce, policy_version) = {
                let state = self.state();
                let policy = state
                    .policy
                    .signed
                    .clone()
                    .filter(|_| state.policy.claim.version > told.policy_version);
                // A large policy and a large record would not fit one frame.
                let (holdings, through) = match policy {
                    Some(_) => (Vec::new(), told.changes),
                    None => state.catalog.changed_since(told.changes),
                };
                (
                    Announce {
                        policy,
                        holdings,
                        after: told.changes,
                        through,
                    },
                    state.policy.claim.version,
                )
            };
            if announce.policy.is_none() && announce.holdings.is_empty() && !told.must_reset {
                return Ok(told.unreached.clone());
            }
            let changes = announce.through;
            let announced = self
                .overlay
                .call_within(REQUEST_TIMEOUT, session.supernode, announce)
                .await?;
            *told = Told {
                changes,
                policy_version,
                must_reset: false,
                unreached: announced.unreached,
            };
            // No version that it has of these is kept any more.
            for (item, _) in announced
                .refused
                .iter()
                .filter(|(_, error)| error.kind == ErrorKind::NotFound)
            {
                let _owners_keep_theirs = self.delete_replica(item, |_| Ok(()));
            }
            self.learn(|state| {
                let refused: Vec<_> = announced
                    .refused
                    .into_iter()
                    .filter(|(item, error)| {
                        error.kind != ErrorKind::NotFound && state.catalog.get(item).is_some()
                    })
                    .collect();
                state.catalog.refusals.extend(refused);
            });
        }
    }

    /// Returns once the node's changes are in force in the network, with whom they did not reach.
    pub(crate) async fn announce(
        &self,
        about: impl IntoIterator<Item = &ItemName>,
    ) -> Result<Vec<MemberName>> {
        let telling = self.with_supernode(|session| async move {
            let unreached = self.tell(&session).await?;
            // Its free space has changed too.
            self.confirm(&session).await.map(|_| unreached)
        });
        let unreached = telling.await.map_err(|error| match error.is_transient() {
            true => error.context("the change is saved here, and takes effect in the network once it can be announced"),
            false => error,
        })?;
        let refusals = &self.state().catalog.refusals;
        match about
            .into_iter()
            .find_map(|item| refusals.get_key_value(item))
        {
            Some((item, error)) => Err(error.clone().context(format_args!(
                "the change is saved here, but the supernode refused it for {item}"
            ))),
            None => Ok(unreached),
        }
    }

    pub(crate) async fn catch_up(&self, session: &Session) -> Result<()> {
        let outcome = self
            .read_board(session.supernode, &mut *session.cursor.lock().await)
            .await;
        // The supernode may think that a lost page was read.
        outcome.inspect_err(|error| session.end(error))
    }

    /// The last, empty page tells the supernode that the rest has taken effect.
    pub(super) async fn read_board(&self, supernode: Key, cursor: &mut Cursor) -> Result<()> {
        let deadline = Instant::now() + CATCH_UP_TIMEOUT;
        loop {
            let patience = deadline
                .saturating_duration_since(Instant::now())
                .min(CALL_TIMEOUT);
            if patience.is_zero() {
                return Err(Error::unavailable("its notices do not come to an end"));
            }
            let mut page = self
                .overlay
                .call_within(patience, supernode, Updates { cursor: *cursor })
                .await?;
            let is_empty = page.notices.is_empty();
            page.notices.retain(|notice| {
                self.state()
                    .trust
                    .check_carrier(notice, supernode, self.now())
                    .is_ok()
            });
            self.take_in(&page.notices);
            if std::mem::replace(cursor, page.cursor) == page.cursor || is_empty && !page.more {
                return Ok(());
            }
        }
    }

    /// Acts on whichever notices are valid and new.
    pub(crate) fn take_in(&self, notices: &[Notice]) {
        let mut batch = Batch::default();
        for notice in notices {
            if let Err(error) = self.learn(|state| learn_standing(state, notice, &mut batch)) {
                tracing::warn!("ignored a notice: {error}");
            }
        }
        let is_standing_news = !batch.is_empty();
        let _cannot_fail = self.edit(|state| {
            let dossiers = notices.iter().filter_map(|notice| match notice {
                Notice::Item(dossier) => Some(dossier),
                _ => None,
            });
            let mut rows: Vec<Row> = dossiers
                .filter_map(|dossier| newer_row(state, dossier).ok().flatten())
                .collect();
            if rows.iter().any(|row| !row.item.bundles().is_empty()) {
                self.retyped.notify_one();
            }
            // Of two records of one item, the higher must be applied last.
            rows.sort_by_key(|row| (row.item.revision(), row.item.last_version()));
            Ok(Edit {
                rows,
                batch,
                is_withdrawal: true,
                ..Edit::default()
            })
        });
        let may_bring_versions = |dossier: &Dossier| {
            !dossier.additions.is_empty() || dossier.record.signer() == self.identity.key()
        };
        if notices
            .iter()
            .any(|notice| matches!(notice, Notice::Item(dossier) if may_bring_versions(dossier)))
        {
            self.lost.notify_one();
        }
        if is_standing_news {
            self.standing_changed.notify_one();
        }
        if is_standing_news && let Err(error) = self.refresh_records() {
            tracing::error!(
                "cannot bring this node's items up to date with its credential: {error}"
            );
        }
    }
}

/// Takes in news of who is a member.
fn learn_standing(state: &mut State, notice: &Notice, batch: &mut Batch) -> Result<()> {
    match notice {
        Notice::Supernode(listing) => {
            if let Some((key, merged)) = state
                .trust
                .learn_listing(listing)?
                .and_then(|key| Some((key, state.trust.listing(key)?)))
            {
                batch.put(&state::SUPERNODES, &key, &merged);
            }
        }
        Notice::Revocation(revocation) => {
            if let Some(news) = state.trust.learn_revocation(revocation)? {
                batch.put(&state::REVOCATIONS, &news.subject(), revocation);
            }
        }
        Notice::Member(passport) => {
            let member = state.trust.verify_chain(passport)?;
            if member.key != state.me.key || member.name() != state.me.name() {
                return Err(Error::denied("it is another member's credential"));
            }
            if state.trust.prefers(&member, &state.me) {
                batch.put(&state::PASSPORT, &(), passport);
                state.me = member;
            }
        }
        Notice::NetworkPolicy(signed) => {
            if let Some(version) = state.trust.learn_network_policy(signed)? {
                batch.put(&state::NETWORK_POLICIES, &version, signed);
            }
        }
        Notice::Bulletin(bulletin) => {
            if let Some(topic) = state.trust.learn_bulletin(bulletin)? {
                batch.put(&state::BULLETINS, &topic, bulletin);
            }
        }
        Notice::Attachment(_) | Notice::Item(_) | Notice::Schema(_) => {}
    }
    Ok(())
}

/// The row that a dossier leads to, if it is a newer record of an item that is known here.
fn newer_row(state: &State, dossier: &Dossier) -> Result<Option<Row>> {
    let known = state.catalog.get(&dossier.record.unverified()?.item);
    // A node that was restored from a backup learns of the items that it has published since.
    if known.is_none() && dossier.record.signer() == state.me.key {
        return Ok(Some(Row::new(state.trust.verify_item(dossier)?, &[])));
    }
    let Some(row) = known.filter(|row| !row.item.is(dossier)) else {
        return Ok(None);
    };
    let item = state.trust.verify_item(dossier)?;
    // Its own items are never given up on a supernode's word that another key now has its name.
    let merged = state
        .trust
        .merge(&item, &row.item)
        .filter(|item| state.owns(item) == state.owns(&row.item));
    Ok(merged.map(|item| Row::new(item, &row.held)))
}
