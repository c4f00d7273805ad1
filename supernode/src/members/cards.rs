//! Cards: the ledger decides each change, and a signed bulletin tells every host.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use phera_policy::roles::{CardEvent, CardKind};
use phera_wire::message::{CardChange, CardOrder, Op, Outcome};
use phera_wire::{
    Borrower, Bulletin, Card, CardPapers, CardStatus, Error, Key, Label, MemberName, Result,
    Supernode, Time, Token, Topic, random_bytes,
};
use serde::{Deserialize, Serialize};

use super::bulletins::post_bulletin;
use super::card_checks;
use crate::audit::Recorder;
use crate::ledger::{Ledger, unexpected};
use crate::peers::{Broadcaster, Freshness};
use crate::reports::{CardChanged, CardRow, Cards, LoanRow, Loans};
use crate::state::{SharedState, Signer};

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

pub(crate) struct CardService {
    state: Arc<SharedState>,
    freshness: Arc<Freshness>,
    ledger: Arc<Ledger>,
    broadcaster: Arc<Broadcaster>,
    recorder: Arc<Recorder>,
    signer: Signer,
}

impl CardService {
    pub(crate) fn new(
        state: Arc<SharedState>,
        freshness: Arc<Freshness>,
        ledger: Arc<Ledger>,
        broadcaster: Arc<Broadcaster>,
        recorder: Arc<Recorder>,
        signer: Signer,
    ) -> Self {
        Self {
            state,
            freshness,
            ledger,
            broadcaster,
            recorder,
            signer,
        }
    }

    fn certificate(&self) -> Result<Arc<Supernode>> {
        self.state
            .read()
            .trust()
            .supernode(self.state.me(), self.state.now())
            .cloned()
    }

    pub(crate) async fn create(&self, papers: Box<CardPapers>) -> Result<CardChanged> {
        // The ledger takes the papers as they are, and keeps the id for good.
        card_checks::verify_card(self.state.read().trust(), &papers)?;
        self.change_card(CardChange::Create(papers)).await
    }

    /// Without a `card`, it lends a spare that matches the member's roles.
    pub(crate) async fn lend(
        &self,
        card: Option<MemberName>,
        to: &MemberName,
    ) -> Result<CardChanged> {
        self.change_card(self.lending(card, to)?).await
    }

    pub(crate) async fn report(&self, card: MemberName, event: CardEvent) -> Result<CardChanged> {
        self.change_card(CardChange::Report { card, event }).await
    }

    /// Lifts the suspension of a member's own credential.
    pub(crate) async fn restore(&self, member: MemberName) -> Result<CardChanged> {
        self.state.read().current_member(&member)?;
        self.change_card(CardChange::Restore(member)).await
    }

    pub(crate) fn sign(&self, card: &Card) -> Result<CardPapers> {
        let (me, profile) = (self.certificate()?, card.profile_of(&card.name));
        profile.check()?;
        me.check_vouches_for(&profile)?;
        Ok(CardPapers {
            card: self.signer.sign(card),
            issuer: me.certificate().clone(),
        })
    }

    fn lending(&self, card: Option<MemberName>, to: &MemberName) -> Result<CardChange> {
        let (me, state) = (self.certificate()?, self.state.read());
        let (member, roles) = (state.current_member(to)?, state.trust().readable_roles()?);
        match card.as_ref().and_then(|name| state.trust().card(name)) {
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
    async fn change_card(&self, change: CardChange) -> Result<CardChanged> {
        self.freshness.caught_up().await;
        let order = CardOrder {
            id: random_bytes(),
            orgs: self.certificate()?.vouching.orgs.clone(),
            change: change.clone(),
        };
        let mut bulletins = self.ask_for_bulletins(Op::Card(Box::new(order))).await?;
        card_checks::keep_expected(self.state.read().trust(), &change, &mut bulletins)?;
        // Post withdrawals first, so that nobody holds a spare card and their own credential at
        // once.
        let (opening, closing): (Vec<_>, Vec<_>) = bulletins
            .iter()
            .partition(|it| card_checks::gives_access(&it.news));
        for bulletin in closing.into_iter().chain(opening) {
            post_bulletin(&self.state, &self.signer, bulletin)?;
        }
        let changed = CardChanged::new(&bulletins, &self.state.name().org);
        if bulletins.len() > 1 {
            self.recorder
                .record(&self.recorder.change("card-rules").saying(&changed));
        }
        Ok(CardChanged {
            unreached: self.broadcaster.save_and_spread().await?,
            ..changed
        })
    }

    async fn ask_for_bulletins(&self, op: Op) -> Result<Vec<Bulletin>> {
        match self.ledger.transact(op).await? {
            Outcome::Bulletins(bulletins) => Ok(bulletins),
            other => unexpected(other),
        }
    }

    /// Posts the withdrawals that the ledger has recorded and the notice log lacks, as when a
    /// supernode died between the two. What would give access waits for an operator to repeat the
    /// command. It also mends the dates that a wrong clock gave.
    pub(crate) async fn mend_bulletins(self: Arc<Self>) {
        let mut seen: HashMap<Label, u64> = HashMap::new();
        loop {
            self.redate_bulletins().await;
            tokio::time::sleep(REPAIR_INTERVAL).await;
            let Ok(me) = self.certificate() else { continue };
            if self.state.read().trust().cards().next().is_none() {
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
                page.retain(|bulletin| {
                    card_checks::is_missed_withdrawal(self.state.read().trust(), bulletin)
                });
                for error in page
                    .iter()
                    .filter_map(|it| post_bulletin(&self.state, &self.signer, it).err())
                {
                    tracing::warn!("cannot post a change of a card: {error}");
                }
            }
        }
    }

    /// Posts again what this supernode signed while its clock ran ahead, if that is still the last word.
    async fn redate_bulletins(&self) {
        let ahead: Vec<_> = {
            let (state, now) = (self.state.read(), self.state.now());
            state
                .trust()
                .bulletins_dated_ahead(state.me(), now)
                .cloned()
                .collect()
        };
        for bulletin in ahead {
            if !self.is_last_word(&bulletin).await {
                continue;
            }
            let serial = bulletin.serial.saturating_add(1);
            if let Err(error) =
                post_bulletin(&self.state, &self.signer, &Bulletin { serial, ..bulletin })
            {
                tracing::warn!("cannot date a bulletin anew: {error}");
            }
        }
    }

    /// The ledger orders changes to cards. Nothing orders two supernodes' throws of a switch but their
    /// clocks.
    async fn is_last_word(&self, bulletin: &Bulletin) -> bool {
        let Ok(Topic::Token(token)) = bulletin.news.topic() else {
            return self.state.read().trust().supernodes().count() == 1;
        };
        let (org, after) = (token.name().org.clone(), bulletin.serial.saturating_sub(1));
        let recorded = self.ask_for_bulletins(Op::Bulletins { org, after }).await;
        recorded.is_ok_and(|page| page.iter().any(|it| it.news == bulletin.news))
    }

    /// The cards of the organisations that this supernode vouches for.
    pub(crate) fn list(&self) -> Result<Cards> {
        let (me, state) = (self.certificate()?, self.state.read());
        let is_ours = |status: &CardStatus<'_>| me.check_org(&status.card.name.org).is_ok();
        let row = |it: CardStatus<'_>| CardRow::new(it.card, it.state, it.borrower, &me.name.org);
        Ok(Cards {
            cards: state.trust().cards().filter(is_ours).map(row).collect(),
        })
    }

    pub(crate) async fn history(&self, card: MemberName) -> Result<Loans> {
        self.certificate()?.check_org(&card.org)?;
        if self.state.read().trust().card(&card).is_none() {
            return Err(Error::not_found(format_args!(
                "there is no card {card}; `phera-supernode card list` shows them"
            )));
        }
        let ever = Time::default()..=Time::from_millis(i64::MAX);
        let loans = self.ledger.loans(vec![Token::Card(card)], ever).await?;
        Ok(Loans {
            loans: loans
                .into_values()
                .flatten()
                .rev()
                .map(LoanRow::from)
                .collect(),
        })
    }
}
