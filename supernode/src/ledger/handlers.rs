//! What nodes ask of the ledger about usage. The supernode fills in who is asking, so that no node
//! can speak for another.

use std::sync::Arc;

use phera_wire::message::{Adjust, Cleared, Confirm, Line, Op, Outcome, Report, Whose};
use phera_wire::{Error, Member, Result};

use super::client::{Ledger, unexpected};
use crate::state::SharedState;

pub(crate) struct LedgerHandlers {
    state: Arc<SharedState>,
    ledger: Arc<Ledger>,
}

impl LedgerHandlers {
    pub(crate) fn new(state: Arc<SharedState>, ledger: Arc<Ledger>) -> Self {
        Self { state, ledger }
    }

    pub(crate) async fn on_report(&self, node: &Member, report: &Report) -> Result<Cleared> {
        let host = node.key;
        match self
            .ledger
            .transact(Op::Report {
                host,
                report: Box::new(report.clone()),
            })
            .await?
        {
            Outcome::Cleared(cleared) => Ok(cleared),
            Outcome::Stopped(reason) => Err(reason),
            other => unexpected(other),
        }
    }

    pub(crate) async fn on_confirm(&self, node: &Member, confirm: &Confirm) -> Result<()> {
        let subject = node.name().clone();
        self.ledger
            .transact(Op::Confirm {
                subject,
                name: confirm.name.clone(),
            })
            .await
            .map(drop)
    }

    pub(crate) async fn on_adjust(&self, node: &Member, adjust: &Adjust) -> Result<i64> {
        let author = node.name().clone();
        if let Whose::Member(member) = &adjust.whose
            && self
                .state
                .read()
                .notices()
                .members_named(member)
                .next()
                .is_none()
        {
            return Err(Error::not_found(format_args!(
                "{member} is not a member of this network"
            )));
        }
        match self
            .ledger
            .transact(Op::Adjust {
                author,
                adjust: adjust.clone(),
            })
            .await?
        {
            Outcome::Value(value) => Ok(value),
            other => unexpected(other),
        }
    }

    pub(crate) async fn on_statement(&self, node: &Member) -> Result<Vec<Line>> {
        match self
            .ledger
            .transact(Op::Statement(node.name().clone()))
            .await?
        {
            Outcome::Lines(lines) => Ok(lines),
            other => unexpected(other),
        }
    }
}
