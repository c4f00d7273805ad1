//! A host's side of a use that the ledger records.
//!
//! The host reports what it has sent, and the ledger replies with how many bytes it has *cleared*
//! to be sent in all. The host never sends more than that.

use std::time::Duration;

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use phera_net::runtime::Retry;
use phera_net::within;
use phera_wire::message::{Cleared, Report};
use phera_wire::{Error, ErrorKind, Leg, MemberName, Result, Term, random_bytes};
use tokio::sync::Mutex;
use tokio::time::{Instant, MissedTickBehavior, interval_at, sleep};

use crate::uplink::Uplink;

/// How soon an eviction, or a failed condition on a mutable attribute, is noticed.
const REPORT_INTERVAL: Duration = Duration::from_secs(1);
/// How long the host goes on without an answer. That is enough for the ledger to elect a leader,
/// and shorter than the ledger keeps a silent leg open.
const PATIENCE: Duration = Duration::from_secs(9);
const LOCK_PATIENCE: Duration = Duration::from_secs(30);
const RESEND_REPORT: Retry = Retry::every(Duration::from_millis(200));
/// The least that the host asks to have cleared ahead of what it has sent. If the host dies, the
/// reader pays for all that was cleared, so the window grows only with the transfer's speed.
const SMALLEST_WINDOW: u64 = 128 << 10;

pub(super) struct Lease<'a> {
    uplink: &'a Uplink,
    account: Mutex<Account>,
}

struct Account {
    /// The last report. The next one is made by updating it.
    report: Report,
    cleared: u64,
    window: u64,
    sent_at_last_tick: u64,
    last_answer: Instant,
    is_settled: bool,
}

impl<'a> Lease<'a> {
    /// Claims the leg for this transfer alone.
    pub(super) async fn claim(
        uplink: &'a Uplink,
        subject: MemberName,
        leg: Leg,
        guards: Vec<Term>,
    ) -> Result<Self> {
        let report = Report {
            stream: random_bytes(),
            guards,
            is_last: false,
            ..Report::giving_up(subject, leg)
        };
        let mut account = Account {
            report,
            cleared: 0,
            window: SMALLEST_WINDOW,
            sent_at_last_tick: 0,
            last_answer: Instant::now(),
            is_settled: false,
        };
        account.report(uplink).await?;
        Ok(Self {
            uplink,
            account: Mutex::new(account),
        })
    }

    /// Reports regularly, which keeps the leg open. It returns only with why the use must end.
    pub(super) async fn keep(&self, guards: impl Fn() -> Result<Vec<Term>>) -> Error {
        loop {
            sleep(REPORT_INTERVAL).await;
            let reporting = async {
                let account = &mut *self.account.lock().await;
                let recent = account.report.sent
                    - std::mem::replace(&mut account.sent_at_last_tick, account.report.sent);
                (account.window, account.report.guards) =
                    (SMALLEST_WINDOW.max(recent.saturating_mul(2)), guards()?);
                account.report(self.uplink).await
            };
            if let Err(error) = reporting.await {
                return error;
            }
        }
    }

    /// The same for a write lock. The answers may queue behind the put's own bytes, and nothing
    /// depends on them, since the ledger judges the commit. So a report does not wait for the last.
    pub(super) async fn keep_lock(&self, guards: impl Fn() -> Result<Vec<Term>>) -> Error {
        let mut ticks = interval_at(Instant::now() + REPORT_INTERVAL, REPORT_INTERVAL);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut unanswered = FuturesUnordered::new();
        loop {
            tokio::select! {
                _ = ticks.tick() => {
                    let account = &mut *self.account.lock().await;
                    account.report.guards = match guards() {
                        Ok(_) if account.last_answer.elapsed() > LOCK_PATIENCE => return out_of_touch(),
                        Ok(guards) => guards,
                        Err(error) => return error,
                    };
                    account.report.serial += 1;
                    unanswered.push(self.uplink.request(account.report.clone()));
                }
                Some(answer) = unanswered.next() => match answer {
                    Ok(_) => self.account.lock().await.last_answer = Instant::now(),
                    Err(error) if error.kind == ErrorKind::Unavailable => {}
                    Err(error) => return error,
                },
            }
        }
    }

    /// Returns how many of the `wanted` bytes may be sent now, and counts them as sent. If that is
    /// not all of them, it is a whole number of `unit`s.
    pub(super) async fn spend(&self, wanted: u64, unit: u64) -> Result<u64> {
        let account = &mut *self.account.lock().await;
        let (sent, least) = (account.report.sent, wanted.min(unit));
        if account.is_settled || sent + wanted > account.report.leg.bytes {
            return Err(Error::denied(
                "more bytes are asked for than the use was opened for",
            ));
        }
        if account.cleared < sent + least {
            (account.report.needs, account.window) =
                (sent + least, account.window.saturating_mul(2));
            account.report(self.uplink).await?;
        }
        let room = account.cleared.saturating_sub(sent);
        let spent = if room >= wanted {
            wanted
        } else {
            room - room % unit
        };
        if spent == 0 {
            return Err(Error::failed("the ledger cleared less than was needed"));
        }
        account.report.sent += spent;
        // The last report goes before the last bytes. So by the time that the reader is done, its
        // seat is free and its usage is counted.
        if account.report.sent == account.report.leg.bytes {
            account.settle(self.uplink).await;
        }
        Ok(spent)
    }

    pub(super) async fn settle(&self) {
        self.account.lock().await.settle(self.uplink).await;
    }
}

impl Account {
    async fn report(&mut self, uplink: &Uplink) -> Result<()> {
        if self.is_settled {
            return Ok(());
        }
        self.report.serial += 1;
        self.report.wants = self.report.sent.saturating_add(self.window);
        let asking = RESEND_REPORT.run(
            || uplink.request(self.report.clone()),
            |error| error.kind == ErrorKind::Unavailable,
        );
        let answer = within(PATIENCE.saturating_sub(self.last_answer.elapsed()), asking).await;
        let Cleared(cleared) = answer.map_err(|error| match error.kind {
            ErrorKind::Unavailable => out_of_touch(),
            _ => error,
        })?;
        (self.cleared, self.last_answer) = (cleared, Instant::now());
        Ok(())
    }

    /// Sends the last report. If that is lost, the ledger closes the leg by itself, and charges the
    /// reader for all that it had cleared.
    async fn settle(&mut self, uplink: &Uplink) {
        self.report.is_last = true;
        let _ = self.report(uplink).await;
        self.is_settled = true;
    }
}

fn out_of_touch() -> Error {
    Error::unavailable("the host has lost touch with the ledger, which this use needs")
}
