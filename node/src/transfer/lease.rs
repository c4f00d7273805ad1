//! A host's side of a use that the ledger records: it sends only what the ledger has cleared.

use std::time::Duration;

use phera_net::within;
use phera_wire::message::{Cleared, Report};
use phera_wire::{Error, Leg, MemberName, Result, Term, random_bytes};
use tokio::sync::Mutex;
use tokio::time::{Instant, sleep};

use crate::daemon::Daemon;

/// How soon an eviction, or a failed condition on a mutable attribute, is noticed.
const REPORT_INTERVAL: Duration = Duration::from_secs(1);
/// Long enough for an election, and shorter than the ledger keeps a silent leg open.
const PATIENCE: Duration = Duration::from_secs(9);
const RETRY: Duration = Duration::from_millis(200);
/// How far ahead it is cleared at the least. A reader is overcharged by what was cleared and not
/// sent if this host dies, so the window follows the rate of the transfer.
const SMALLEST_WINDOW: u64 = 128 << 10;

pub(super) struct Lease<'a> {
    daemon: &'a Daemon,
    account: Mutex<Account>,
}

struct Account {
    /// The next report, apart from what it asks for.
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
        daemon: &'a Daemon,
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
        account.report(daemon).await?;
        Ok(Self {
            daemon,
            account: Mutex::new(account),
        })
    }

    /// Keeps the leg open, and returns why it must end.
    pub(super) async fn keep(&self, guards: impl Fn() -> Result<Vec<Term>>) -> Error {
        loop {
            sleep(REPORT_INTERVAL).await;
            let reporting = async {
                let account = &mut *self.account.lock().await;
                let recent = account.report.sent
                    - std::mem::replace(&mut account.sent_at_last_tick, account.report.sent);
                (account.window, account.report.guards) =
                    (SMALLEST_WINDOW.max(recent.saturating_mul(2)), guards()?);
                account.report(self.daemon).await
            };
            if let Err(error) = reporting.await {
                return error;
            }
        }
    }

    /// How many of `wanted` bytes may go now, in whole `unit`s unless it is all of them. They count
    /// as sent from here on.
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
            account.report(self.daemon).await?;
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
        // Settling first means that the seat is free, and the count right, when the reader is done.
        if account.report.sent == account.report.leg.bytes {
            account.settle(self.daemon).await;
        }
        Ok(spent)
    }

    pub(super) async fn settle(&self) {
        self.account.lock().await.settle(self.daemon).await;
    }
}

impl Account {
    async fn report(&mut self, daemon: &Daemon) -> Result<()> {
        if self.is_settled {
            return Ok(());
        }
        self.report.serial += 1;
        self.report.wants = self.report.sent.saturating_add(self.window);
        let asking = async {
            loop {
                match daemon.request(self.report.clone()).await {
                    Err(error) if error.kind == phera_wire::ErrorKind::Unavailable => {
                        sleep(RETRY).await
                    }
                    answer => return answer,
                }
            }
        };
        let answer = within(PATIENCE.saturating_sub(self.last_answer.elapsed()), asking).await;
        let Cleared(cleared) = answer.map_err(|error| match error.kind {
            phera_wire::ErrorKind::Unavailable => {
                Error::unavailable("the host has lost touch with the ledger, which this use needs")
            }
            _ => error,
        })?;
        (self.cleared, self.last_answer) = (cleared, Instant::now());
        Ok(())
    }

    /// If this does not get through, the leg lapses and is charged for what was cleared.
    async fn settle(&mut self, daemon: &Daemon) {
        self.report.is_last = true;
        let _ = self.report(daemon).await;
        self.is_settled = true;
    }
}
