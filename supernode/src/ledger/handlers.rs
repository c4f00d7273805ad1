//! What nodes ask of the ledger about usage. The supernode fills in who is asking, so that no node
//! can speak for another.

use std::sync::Arc;

use phera_wire::message::{Adjust, Cleared, Line, Mode, Op, Open, Outcome, ReadOwn, Report, Whose};
use phera_wire::{Acting, Error, Leg, Member, MemberName, Result, random_bytes};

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

    pub(crate) async fn on_confirm(
        &self,
        node: &Arc<Member>,
        acting: &Acting,
        name: &str,
    ) -> Result<()> {
        let (subject, name) = (self.person(node, acting)?, name.into());
        self.ledger
            .transact(Op::Confirm { subject, name })
            .await
            .map(drop)
    }

    /// Whom the ledger charges: the card's borrower, or else the node's own member.
    fn person(&self, node: &Arc<Member>, acting: &Acting) -> Result<MemberName> {
        if acting.card.is_none() {
            return Ok(node.name().clone());
        }
        let subject = self.state.read().subject(node, acting, self.state.now())?;
        Ok(subject.name().clone())
    }

    /// Brings an owner inside the wall of one of its versions, as a get of it would.
    pub(crate) async fn on_read_own(&self, owner: &Member, read: &ReadOwn) -> Result<()> {
        let (blob, taint) = {
            let state = self.state.read();
            let item = state
                .item(&read.item)
                .filter(|it| it.owner().key == owner.key);
            let version = item.as_ref().and_then(|it| it.version(read.version));
            let version = version.ok_or_else(|| {
                Error::stale("the supernode knows no such version of this node's; try again")
            })?;
            (version.blob, state.trust().taint(version))
        };
        let open = Open {
            subject: owner.name().clone(),
            leg: Leg {
                usage: random_bytes(),
                id: random_bytes(),
                bytes: 0,
            },
            host: owner.key,
            item: read.item.clone(),
            mode: Mode::Read { blob, size: 0 },
            taint,
            terms: Vec::new(),
            acceptances: Vec::new(),
            duties: None,
            is_dry_run: false,
        };
        self.ledger
            .transact(Op::Open(Box::new(open)))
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

    pub(crate) async fn on_statement(
        &self,
        node: &Arc<Member>,
        acting: &Acting,
    ) -> Result<Vec<Line>> {
        let person = self.person(node, acting)?;
        let mut lines = match self.ledger.transact(Op::Statement(person.clone())).await? {
            Outcome::Lines(lines) => lines,
            other => return unexpected(other),
        };
        // A card stands for its borrower as a reader, and never as an owner or a host.
        if acting.card.is_some() {
            lines.retain(|line| is_as_reader(line, &person));
        }
        Ok(lines)
    }
}

fn is_as_reader(line: &Line, person: &MemberName) -> bool {
    match line {
        Line::Meter { rulebook, .. } => rulebook.author != *person,
        Line::Running { subject, .. } | Line::Accepted { subject, .. } => subject == person,
        Line::Attribute { whose, .. } => matches!(whose, Whose::Member(of) if of == person),
        Line::Wall(_) => true,
    }
}
