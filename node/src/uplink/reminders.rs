//! Telling a supernode what this node knows and it does not, as after the supernode's own restore.

use std::collections::HashSet;
use std::sync::Arc;

use phera_net::db::Db;
use phera_net::{CALL_TIMEOUT, Overlay};
use phera_wire::message::{MAX_REMINDERS, MAX_SUCCESSIONS, Remind};
use phera_wire::{Checked, Digest, Extent, Notice, Result, codec};

use super::session::Session;
use crate::state::tables;

pub(crate) struct Reminders {
    db: Arc<Db>,
    overlay: Overlay,
}

/// By content, since a supernode that has gone back can give a version's number out again.
pub(super) fn fingerprint(notice: &Notice) -> Option<Digest> {
    (!matches!(notice, Notice::Item(_))).then(|| Digest::of("notice", notice))
}

impl Reminders {
    pub(crate) fn new(db: &Arc<Db>, overlay: &Overlay) -> Self {
        Self {
            db: db.clone(),
            overlay: overlay.clone(),
        }
    }

    /// For a session that has just read the supernode's whole log.
    pub(super) async fn send(&self, session: &Session) -> Result<()> {
        let seen = session.seen.lock().take().unwrap_or_default();
        let (mut unseen, mut successions) =
            (self.unseen(&seen)?.into_iter().peekable(), Vec::new());
        self.db.scan(&tables::SUCCESSIONS, |_, signed| {
            successions.extend((successions.len() < MAX_SUCCESSIONS).then_some(signed));
            Ok(())
        })?;
        while unseen.peek().is_some() || !successions.is_empty() {
            let (mut notices, mut bytes) = (Vec::new(), 0);
            let room = self.overlay.batch_bytes(session.supernode);
            while let Some(notice) =
                unseen.next_if(|_| notices.len() < MAX_REMINDERS && bytes < room)
            {
                bytes += codec::encode(&notice).len();
                notices.push(notice);
            }
            // A succession counts only after the revocation of its signer.
            let last = unseen
                .peek()
                .map_or_else(|| std::mem::take(&mut successions), |_| Vec::new());
            let remind = Remind::new(notices, last);
            self.overlay
                .call_extended(CALL_TIMEOUT, session.supernode, &remind)
                .await?;
        }
        Ok(())
    }

    /// In the order in which each can be checked.
    fn unseen(&self, seen: &HashSet<Digest>) -> Result<Vec<Notice>> {
        let mut unseen = Vec::new();
        let mut consider = |notice: Notice| {
            unseen.extend(
                fingerprint(&notice)
                    .filter(|it| !seen.contains(it))
                    .map(|_| notice),
            );
            Ok(())
        };
        tokio::task::block_in_place(|| {
            self.db
                .scan(&tables::SUPERNODES, |_, it| consider(Notice::Supernode(it)))?;
            self.db.scan(&tables::REVOCATIONS, |_, it| {
                consider(Notice::Revocation(it))
            })?;
            self.db.scan(&tables::NETWORK_POLICIES, |_, it| {
                consider(Notice::NetworkPolicy(it))
            })?;
            self.db
                .scan(&tables::BULLETINS, |_, it| consider(Notice::Bulletin(it)))
        })?;
        // A supernode's word is not taken from a node once it is dismissed.
        unseen.sort_by_cached_key(is_dismissal);
        Ok(unseen)
    }
}

fn is_dismissal(notice: &Notice) -> bool {
    let Notice::Revocation(it) = notice else {
        return false;
    };
    let revocation = it.revocation.already_checked(Checked::OnArrival);
    revocation.is_ok_and(|it| matches!(it.extent, Extent::Supernode | Extent::Retirement))
}
