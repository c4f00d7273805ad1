//! Signing and posting a bulletin, which tells every host of a change to a card or a switch.

use phera_wire::{Bulletin, BulletinNotice, Error, Notice, Result, Trust};

use crate::state::{SharedState, Signer};

pub(super) fn post_bulletin(
    state: &SharedState,
    signer: &Signer,
    bulletin: &Bulletin,
) -> Result<()> {
    state.update(|state, now| {
        let me = state.trust().supernode(state.me(), now)?;
        let dated = Bulletin {
            issued: now,
            ..bulletin.clone()
        };
        let notice = BulletinNotice {
            bulletin: signer.sign(&dated),
            issuer: Some(me.certificate().clone()),
        };
        state.learn(&Notice::Bulletin(notice), now)?;
        check_in_force(state.trust(), &dated)
    })
}

/// Fails if a bulletin with a higher serial is in force, so that a command does not report a change
/// that had no effect.
pub(super) fn check_in_force(trust: &Trust, posted: &Bulletin) -> Result<()> {
    match trust
        .bulletin(&posted.news.topic()?)
        .is_some_and(|it| it.news == posted.news)
    {
        true => Ok(()),
        false => Err(Error::unavailable(
            "another supernode has posted a later change, which stands; try again, and if this goes \
             on, narrow that supernode's certificate",
        )),
    }
}
