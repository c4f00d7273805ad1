//! Shares that let nobody in today, and one day will.

use std::collections::BTreeSet;

use phera_net::terminal::{list, shell_word};
use phera_policy::sharing::shares;
use phera_wire::Item;

use crate::service::directory::Party;

fn shared_with(item: &Item) -> BTreeSet<Party> {
    let rules = shares(&item.record().policy.text).into_iter();
    rules
        .filter_map(|it| it.share.who.to_string().parse().ok())
        .collect()
}

pub(super) fn is_shared_with(item: &Item, party: &Party) -> bool {
    shared_with(item).contains(party)
}

/// A warning, if the item has no version or is shared with somebody who `has_left`.
pub(super) fn warning(item: &Item, has_left: impl Fn(&Party) -> bool) -> Option<String> {
    let mut parties = shared_with(item);
    let why = match item.latest() {
        None => "it has no version, and the next one will be shared too",
        Some(_) => {
            parties.retain(has_left);
            "no member has that name now, and whoever is given it will be let in"
        }
    };
    let name = shell_word(item.name().path());
    (!parties.is_empty()).then(|| {
        format!(
            "{name} is shared with {}: {why}; `phera-node unshare` ends that",
            list(parties)
        )
    })
}
