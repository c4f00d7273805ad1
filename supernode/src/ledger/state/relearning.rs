//! Bringing the rows of cards up to what hosts have been told, which a restored ledger has forgotten.

use phera_wire::{Bulletin, CardState, Label, MemberName, News, Result, Token, Topic};

use super::Draft;
use super::rows::{BorrowerOf, CardIndexOf, CardOf, StoredCard};

/// No later bulletin could outrank one with a huge serial. Honest serials stay far below this.
pub(crate) const MAX_CARD_SERIAL: u64 = 1 << 39;

impl Draft<'_> {
    pub(super) fn relearn_cards(&mut self, org: &Label) -> Result<()> {
        let key = CardIndexOf { org: org.clone() };
        let mut index = self.get(&key).unwrap_or_default();
        let mut later = Vec::new();
        for Bulletin { serial, news, .. } in self.known.bulletins(org) {
            if let Topic::Token(token) = news.topic()?
                && serial < MAX_CARD_SERIAL
                && (index.serials.get(&token) < Some(&serial) || self.has_missed_end(&token, &news))
            {
                index.last = index.last.max(serial);
                let known = index.serials.entry(token.clone()).or_default();
                *known = serial.max(*known);
                later.push((token, news));
            }
        }
        if later.is_empty() {
            return Ok(());
        }
        // Cards sort first, so a suspension finds the cards that its member has.
        later.sort_by(|a, b| a.0.cmp(&b.0));
        for (token, news) in later {
            match news {
                News::Card {
                    papers,
                    state,
                    borrower,
                } => {
                    let papers = *papers;
                    self.relearn_card(
                        token.name(),
                        StoredCard {
                            papers,
                            state,
                            borrower,
                        },
                    )?
                }
                News::Credential {
                    member,
                    is_suspended,
                } => self.relearn_suspension(member, is_suspended)?,
                News::Switch { .. } => {}
            }
        }
        self.put(key, index);
        Ok(())
    }

    /// A card's loss or retirement outranks what was done with it in ignorance of that.
    fn has_missed_end(&self, token: &Token, news: &News) -> bool {
        let row = || {
            self.get(&CardOf {
                name: token.name().clone(),
            })
        };
        matches!(news, News::Card { state, .. } if state.is_final())
            && row().is_some_and(|it| !it.state.is_final())
    }

    fn relearn_card(&mut self, name: &MemberName, card: StoredCard) -> Result<()> {
        let key = CardOf { name: name.clone() };
        let earlier = self.get(&key);
        if earlier
            .as_ref()
            .is_some_and(|it| (it.state, &it.borrower) == (card.state, &card.borrower))
        {
            return Ok(());
        }
        let borrowers = [
            (earlier.and_then(|it| it.borrower), false),
            (card.borrower.clone(), true),
        ];
        for (member, has_it) in borrowers
            .into_iter()
            .filter_map(|(it, has)| Some((it?.name, has)))
        {
            let mut row = self.borrowings(&member);
            row.cards.retain(|other| other != name);
            row.cards.extend(has_it.then(|| name.clone()));
            self.put(BorrowerOf { member }, row);
        }
        let holder = card
            .borrower
            .as_ref()
            .map(|it| (&it.name, card.state == CardState::Lent));
        self.start_loan(Token::Card(name.clone()), holder)?;
        self.put(key, card);
        Ok(())
    }

    fn relearn_suspension(&mut self, member: MemberName, is_suspended: bool) -> Result<()> {
        let mut row = self.borrowings(&member);
        if row.suspended_by.is_empty() != is_suspended {
            return Ok(());
        }
        // A bulletin does not say which card was the cause. With none, `card restore` lifts it.
        row.suspended_by = match is_suspended {
            true if row.cards.is_empty() => [member.clone()].into(),
            true => row.cards.clone(),
            false => Default::default(),
        };
        self.start_loan(
            Token::Credential(member.clone()),
            is_suspended.then_some((&member, false)),
        )?;
        self.put(BorrowerOf { member }, row);
        Ok(())
    }
}
