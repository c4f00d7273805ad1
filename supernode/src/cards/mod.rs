//! Cards and switches: the ledger decides, and a signed bulletin tells every host.

pub(crate) mod vet;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use phera_net::control::to_value;
use phera_policy::roles::{CardEvent, CardKind};
use phera_wire::message::{CardChange, CardOrder, Op, Outcome};
use phera_wire::{
    Borrower, Bulletin, BulletinNotice, Card, CardPapers, CardStatus, Error, Key, Label,
    MemberName, News, Notice, Result, Signed, Supernode, Time, Token, Topic, random_bytes,
};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::daemon::Daemon;
use crate::ledger::unexpected;
use crate::reports::{CardChanged, CardRow, Cards, LoanRow, Loans, SwitchRow, Switches};

/// How soon a change that the ledger recorded is in force, if its own supernode failed to post it.
const REPAIR_INTERVAL: Duration = Duration::from_secs(10);

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum CardCommand {
    /// Replies with its papers, and changes nothing.
    Sign {
        name: MemberName,
        key: Key,
        kind: CardKind,
        roles: Vec<Label>,
    },
    Create(Box<CardPapers>),
    Lend {
        card: Option<MemberName>,
        to: MemberName,
    },
    Report {
        card: MemberName,
        event: CardEvent,
    },
    Restore(MemberName),
    List,
    History(MemberName),
}

impl Daemon {
    fn certificate(&self) -> Result<Arc<Supernode>> {
        self.state().trust.supernode(self.me(), self.now()).cloned()
    }

    pub(crate) async fn run_card_command(self: &Arc<Self>, command: CardCommand) -> Result<Value> {
        let change = match command {
            CardCommand::Sign {
                name,
                key,
                kind,
                roles,
            } => {
                let roles = roles.into_iter().collect();
                return to_value(self.sign_card(&Card {
                    name,
                    key,
                    kind,
                    roles,
                })?);
            }
            CardCommand::List => return to_value(self.cards()?),
            CardCommand::History(card) => return to_value(self.card_history(card).await?),
            CardCommand::Create(papers) => CardChange::Create(papers),
            CardCommand::Lend { card, to } => self.lending(card, &to)?,
            CardCommand::Report { card, event } => CardChange::Report { card, event },
            CardCommand::Restore(member) => {
                self.state().current_member(&member)?;
                CardChange::Restore(member)
            }
        };
        to_value(self.change_card(change).await?)
    }

    fn sign_card(&self, card: &Card) -> Result<CardPapers> {
        let (me, profile) = (self.certificate()?, card.profile_of(&card.name));
        profile.check()?;
        me.check_vouches_for(&profile)?;
        Ok(CardPapers {
            card: Signed::new(card, &self.identity, self.state().trust.network()),
            issuer: me.certificate().clone(),
        })
    }

    fn lending(&self, card: Option<MemberName>, to: &MemberName) -> Result<CardChange> {
        let (me, state) = (self.certificate()?, self.state());
        let (member, roles) = (state.current_member(to)?, state.trust.readable_roles()?);
        match card.as_ref().and_then(|name| state.trust.card(name)) {
            Some(CardStatus { card, .. }) => me.check_vouches_for(&card.profile_of(&card.name))?,
            None if card.is_none() => me.check_vouches_for(&member.profile)?,
            None => {}
        }
        Ok(CardChange::Lend {
            card,
            to: Borrower {
                name: to.clone(),
                key: member.key,
            },
            direct: roles.with_inherited(member.profile.roles.iter().map(Label::as_str)),
            held: roles.held(member.attributes()),
        })
    }

    /// Returns once the change, and all that follows from it, is in force.
    async fn change_card(self: &Arc<Self>, change: CardChange) -> Result<CardChanged> {
        self.caught_up().await;
        let order = CardOrder {
            id: random_bytes(),
            orgs: self.certificate()?.vouching.orgs.clone(),
            change: change.clone(),
        };
        let mut bulletins = self.ask_for_bulletins(Op::Card(Box::new(order))).await?;
        vet::outcome(&self.state().trust, &change, &mut bulletins)?;
        // What takes access away goes first, so that nobody has both at once.
        let (opening, closing): (Vec<_>, Vec<_>) =
            bulletins.iter().partition(|it| vet::opens(&it.news));
        for bulletin in closing.into_iter().chain(opening) {
            self.post_bulletin(bulletin)?;
        }
        let changed = CardChanged::new(&bulletins, &self.name.org);
        if bulletins.len() > 1 {
            self.trail
                .record(&self.change("card-rules").saying(&changed));
        }
        Ok(CardChanged {
            unreached: self.enact().await?,
            ..changed
        })
    }

    async fn ask_for_bulletins(&self, op: Op) -> Result<Vec<Bulletin>> {
        match self.transact(op).await? {
            Outcome::Bulletins(bulletins) => Ok(bulletins),
            other => unexpected(other),
        }
    }

    fn post_bulletin(self: &Arc<Self>, bulletin: &Bulletin) -> Result<()> {
        let issuer = Some(self.certificate()?.certificate().clone());
        self.update(|state, now| {
            let dated = Bulletin {
                issued: now,
                ..bulletin.clone()
            };
            let bulletin = Signed::new(&dated, &self.identity, state.trust.network());
            state.learn(&Notice::Bulletin(BulletinNotice { bulletin, issuer }), now)?;
            vet::check_stands(&state.trust, &dated)
        })
    }

    /// Posts the withdrawals that the ledger has and the board lacks. What would give access waits
    /// for an operator to repeat the command.
    pub(crate) async fn keep_bulletins(self: Arc<Self>) {
        let mut seen: HashMap<Label, u64> = HashMap::new();
        loop {
            tokio::time::sleep(REPAIR_INTERVAL).await;
            let Ok(me) = self.certificate() else { continue };
            if self.state().trust.cards().next().is_none() {
                continue;
            }
            for org in &me.vouching.orgs {
                let after = seen.entry(org.clone()).or_default();
                let (org, asked) = (org.clone(), *after);
                let page = self
                    .ask_for_bulletins(Op::Bulletins { org, after: asked })
                    .await;
                let mut page = page.unwrap_or_default();
                *after = page.last().map_or(asked, |last| last.serial);
                page.retain(|bulletin| vet::is_missed_withdrawal(&self.state().trust, bulletin));
                for error in page.iter().filter_map(|it| self.post_bulletin(it).err()) {
                    tracing::warn!("cannot post a change of a card: {error}");
                }
            }
        }
    }

    /// Those of the organisations that this supernode vouches for.
    fn cards(&self) -> Result<Cards> {
        let (me, state) = (self.certificate()?, self.state());
        let is_ours = |status: &CardStatus<'_>| me.check_org(&status.card.name.org).is_ok();
        let row = |it: CardStatus<'_>| CardRow::new(it.card, it.state, it.borrower, &me.name.org);
        Ok(Cards {
            cards: state.trust.cards().filter(is_ours).map(row).collect(),
        })
    }

    async fn card_history(&self, card: MemberName) -> Result<Loans> {
        self.certificate()?.check_org(&card.org)?;
        if self.state().trust.card(&card).is_none() {
            return Err(Error::not_found(format_args!(
                "there is no card {card}; `phera-supernode card list` shows them"
            )));
        }
        let ever = Time::default()..=Time::from_millis(i64::MAX);
        let loans = self.loans(vec![Token::Card(card)], ever).await?;
        Ok(Loans {
            loans: loans
                .into_values()
                .flatten()
                .rev()
                .map(LoanRow::from)
                .collect(),
        })
    }

    pub(crate) fn switches(&self) -> Switches {
        let trust = &self.state().trust;
        let row = |name: &str| SwitchRow {
            switch: name.into(),
            on: trust.thrown().any(|thrown| thrown == name),
        };
        Switches {
            switches: trust.roles().switches().map(row).collect(),
        }
    }

    /// The bulletin that would throw a switch, for this supernode or the root to sign.
    pub(crate) fn switching(&self, name: String, is_on: bool) -> Result<Bulletin> {
        let trust = &self.state().trust;
        if !trust.roles().switches().any(|declared| declared == name) {
            return Err(Error::not_found(format_args!(
                "the network policy has no `env role {name:?} switch`; `phera-supernode switch` \
                 lists those that it has"
            )));
        }
        // The serial follows the clock, so of two throws in a partition the later one stands.
        let last = trust.bulletin(&Topic::Switch(name.clone()));
        let next = last.map_or(0, |last| last.serial.saturating_add(1));
        Ok(Bulletin {
            serial: next.max(self.now().millis().unsigned_abs()),
            issued: self.now(),
            news: News::Switch { name, is_on },
        })
    }

    pub(crate) fn throw(self: &Arc<Self>, name: String, is_on: bool) -> Result<()> {
        self.post_bulletin(&self.switching(name, is_on)?)
    }
}
