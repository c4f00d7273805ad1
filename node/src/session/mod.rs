//! The node's link to its supernode.

mod attach;
mod choice;
mod credential;
mod sync;

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use phera_net::within;
use phera_policy::Block;
use phera_wire::message::{Call, Cursor, Gathered, Inquiry, Query, Question};
use phera_wire::{Error, ErrorKind, Key, MemberName, Result, Signed, Time, random_bytes};
use tokio::sync::{Mutex, Notify, watch};
use tokio::time::timeout;

use crate::daemon::Daemon;
use crate::enforce::Manager;
use crate::persona::Persona;

/// How long a command waits for the node to attach, and how long once an attempt has failed.
const ATTACH_PATIENCE: Duration = Duration::from_secs(12);
const PATIENCE_IN_TROUBLE: Duration = Duration::from_secs(3);
/// Above what a supernode spends waiting on others.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(60);
/// Enough for a large board on a slow line. A supernode cannot hold a node for longer.
const CATCH_UP_TIMEOUT: Duration = Duration::from_secs(120);
/// A node that has heard nothing for this long, as after a pause, may have missed a withdrawal.
const STALE_AFTER: Duration = Duration::from_secs(7);

/// One attachment to one supernode.
pub(crate) struct Session {
    pub(crate) supernode: Key,
    pub(crate) name: MemberName,
    lead_millis: AtomicI64,
    /// How far the supernode's board has been read.
    cursor: Mutex<Cursor>,
    /// How far the supernode has been told.
    told: Mutex<sync::Told>,
    ended: watch::Sender<Option<Error>>,
}

impl Session {
    pub(crate) fn manager(&self) -> Manager {
        Manager {
            key: self.supernode,
            lead_millis: self.lead_millis.load(Ordering::Relaxed),
        }
    }

    pub(crate) fn end(&self, cause: impl std::fmt::Display) {
        self.ended.send_replace(Some(Error::unavailable(cause)));
    }

    fn has_ended(&self) -> bool {
        self.ended.borrow().is_some()
    }

    /// Runs `work` for as long as the session lasts.
    async fn during<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let mut ended = self.ended.subscribe();
        let ending = async {
            ended
                .wait_for(Option::is_some)
                .await
                .ok()
                .and_then(|cause| cause.clone())
        };
        tokio::select! {
            biased;
            outcome = work => outcome,
            Some(cause) = ending => Err(cause),
        }
    }
}

#[derive(Clone, Default)]
struct Status {
    session: Option<Arc<Session>>,
    /// When the supernode last confirmed that the node had missed nothing.
    confirmed: Option<Time>,
    /// Why the last attempt to attach failed, if it did.
    trouble: Option<Error>,
}

#[derive(Default)]
pub(crate) struct Uplink {
    status: watch::Sender<Status>,
    wake: Notify,
    renewing: Mutex<()>,
}

impl Uplink {
    /// The session with `peer`, if that is the node's supernode.
    pub(crate) fn with(&self, peer: Key) -> Result<Arc<Session>> {
        let session = self
            .status
            .borrow()
            .session
            .clone()
            .filter(|session| session.supernode == peer);
        session
            .ok_or_else(|| Error::denied("only the supernode that manages this node may ask that"))
    }

    pub(crate) fn supernode(&self) -> Option<MemberName> {
        let status = self.status.borrow();
        status
            .confirmed
            .and(status.session.as_ref())
            .map(|session| session.name.clone())
    }

    /// Its supernode, and the lead of that one's clock in milliseconds.
    pub(crate) fn lead(&self) -> Option<(MemberName, i64)> {
        let session = self.status.borrow().session.clone()?;
        Some((session.name.clone(), session.manager().lead_millis))
    }

    pub(crate) fn trouble(&self) -> Option<Error> {
        self.status.borrow().trouble.clone()
    }

    /// Signals that there may be something to announce.
    pub(crate) fn wake(&self) {
        self.wake.notify_one();
    }

    /// Waits until the node has attached, or has failed to.
    pub(crate) async fn first_attempt(&self) {
        let _ = self
            .status
            .subscribe()
            .wait_for(|status| status.confirmed.is_some() || status.trouble.is_some())
            .await;
    }
}

impl Daemon {
    /// The current session, once the node has caught up in it.
    pub(crate) async fn session(&self) -> Result<Arc<Session>> {
        let usable = |status: &Status| {
            let is_fresh = status
                .confirmed
                .is_some_and(|at| self.now().since(at) < STALE_AFTER);
            status
                .session
                .clone()
                .filter(|session| is_fresh && !session.has_ended())
        };
        {
            let state = self.state();
            state.trust.check_not_revoked(&state.me)?;
        }
        let mut status = self.uplink.status.subscribe();
        let is_refused = |status: &Status| {
            status
                .trouble
                .as_ref()
                .is_some_and(|error| error.kind == ErrorKind::Denied)
        };
        let _ = timeout(
            PATIENCE_IN_TROUBLE,
            status.wait_for(|now| usable(now).is_some() || is_refused(now)),
        )
        .await;
        let _ = timeout(
            ATTACH_PATIENCE,
            status.wait_for(|now| usable(now).is_some() || now.trouble.is_some()),
        )
        .await;
        let status = status.borrow();
        usable(&status).ok_or_else(|| {
            status.trouble.clone().unwrap_or_else(|| {
                Error::unavailable("this node is still attaching to a supernode; try again")
            })
        })
    }

    /// Runs `work` against the node's supernode, and again if that is lost or knows better.
    pub(crate) async fn with_supernode<T, F>(&self, work: impl Fn(Arc<Session>) -> F) -> Result<T>
    where
        F: Future<Output = Result<T>>,
    {
        let mut tries_left = 3;
        loop {
            let session = self.session().await?;
            let error = match session.during(work(session.clone())).await {
                Err(error) if tries_left > 0 => error,
                outcome => return outcome,
            };
            tries_left -= 1;
            if error.kind == ErrorKind::Stale {
                // Either its own credential has been replaced, or the supernode has dropped it.
                if let Err(error) = self.confirm(&session).await {
                    session.end(error);
                }
            } else if error.kind != ErrorKind::Unavailable {
                return Err(error);
            } else {
                // The news that the connection has closed may be an instant behind the failure.
                let lost = within(
                    Duration::from_millis(100),
                    session.during(std::future::pending::<Result<()>>()),
                );
                if lost.await.is_err() && !session.has_ended() {
                    return Err(error);
                }
            }
        }
    }

    pub(crate) async fn request<C: Call + Clone>(&self, call: C) -> Result<C::Reply> {
        self.with_supernode(|session| {
            self.overlay
                .call_within(REQUEST_TIMEOUT, session.supernode, call.clone())
        })
        .await
    }

    /// Puts a question to every supernode.
    pub(crate) async fn ask(&self, question: &Question, persona: &Persona) -> Result<Gathered> {
        self.with_supernode(|session| {
            let state = self.state();
            let query = Query {
                nonce: random_bytes(),
                via: session.supernode,
                asked: self.now(),
                sources: state
                    .policy
                    .rules
                    .written(Block::Sources)
                    .map(|_| state.policy.claim.clone()),
                acting: self.acting(&state, persona),
                question: question.clone(),
            };
            let query = Signed::new(&query, &self.identity, state.trust.network());
            let inquiry = Inquiry {
                query,
                asker: Some(state.me.chain().clone()),
            };
            let (kind, via) = (question.kind(), session.name.clone());
            self.metrics.asking(kind, via, inquiry, move |inquiry| {
                self.overlay
                    .call_within(REQUEST_TIMEOUT, session.supernode, inquiry)
            })
        })
        .await
    }
}
