//! `rekey`: a new key for a folder whose key is lost or stolen.
//!
//! A supernode can revoke a member and give its name to anyone. So hosts hand the old key's bytes to
//! the new one only if the old one has signed for it, and otherwise the items come from this node's
//! own disk alone. Here they are set aside, and the daemon's [`Inheritance`] publishes them again.

use std::fs;

use phera_net::db::{Batch, Db};
use phera_net::terminal::{Done, count, note};
use phera_net::{
    Home, IoContext, read_key, read_ticket, redeem_with, sync_folder, write_key, write_private,
};
use phera_wire::message::{Holding, Standing};
use phera_wire::{Error, Identity, Result, Signed, Succession, TicketKind};

use super::sponsor::Sponsor;
use crate::catalog::{Estate, Inheritance, describe_version};
use crate::state::{State, tables};
use crate::store::{Store, link_or_copy};
use crate::uplink::Restoration;

/// Every step can be repeated, so the same command finishes one that was interrupted.
pub(crate) async fn rekey(home: &Home, ticket: &str) -> Result<Done> {
    let ticket = read_ticket(ticket, TicketKind::Node)?;
    home.check_set_up()?;
    let (settings, _lock) = (home.settings()?, home.lock()?);
    let db = Db::open(&home.database_path())?;
    let old = State::load(&db)?;
    if old.trust.network() != ticket.network {
        return Err(Error::bad_input("the ticket is for another network"));
    }
    let draft = home.path("member.key.new");
    if !draft.exists() {
        write_key(&draft, &Identity::generate())?;
    }
    let (identity, root) = (read_key(&draft)?, Store::location(home, &settings));
    let store = Store::open(&root, old.me.key, false)
        .or_else(|_| Store::open(&root, identity.key(), false))?;

    let network = home.network_settings()?;
    let (enrolled, trust) = redeem_with(&ticket, &identity, None, (&settings, &network)).await?;
    let Standing::Node(chain) = &enrolled.standing else {
        return Err(Error::failed("the sponsor enrolled a supernode"));
    };
    let me = trust.member(chain, identity.key(), settings.clock().now())?;
    if me.name() != old.me.name() {
        // The new key is enrolled under the ticket's name, so a second try needs a fresh one.
        fs::remove_file(&draft).at("remove", &draft)?;
        return Err(Error::bad_input(format_args!(
            "the ticket was for {0}, and this folder is {1}'s; ask the operator to revoke both, \
             and to invite {1} again",
            me.name(),
            old.me.name()
        )));
    }

    // The new key starts an audit trail of its own. The old one stays, as evidence.
    let (trail, kept) = (
        home.path("audit"),
        home.path(&format!("audit-{}", old.me.key)),
    );
    if trail.exists() && !kept.exists() {
        fs::rename(&trail, &kept).at("move", &trail)?;
    }
    let mut rows = Batch::default();
    let former = home
        .identity()
        .ok()
        .filter(|it| it.key() == old.me.key && it.key() != identity.key());
    let mut inherited = set_items_aside(&old, &store, &mut rows)?;
    let sponsor = Sponsor::reach(&ticket, &identity, (&settings, &network)).await?;
    let mut is_restored = Restoration::marker(home).exists() || sponsor.has_seen_since(&old).await;
    if let Some(former) = &former {
        let succession = Signed::new(&Succession::new(identity.key()), former, ticket.network);
        rows.put(&tables::SUCCESSIONS, &former.key(), &succession);
        for item in sponsor.placed_since(&old, succession).await? {
            let holding = Holding {
                dossier: item.dossier(),
                held: Vec::new(),
            };
            rows.put(&tables::INHERITED, item.name(), &holding);
            inherited.extend(item.latest().map(|_| holding));
            is_restored = true;
        }
    }
    for holding in &inherited {
        let sequel = sponsor.follow_up(&old, holding, is_restored).await;
        let estate = Estate::new(&old.trust, holding, sequel.as_ref())?;
        let item = holding.dossier.record.peek()?.into_item();
        let fate = match (&sequel, &former) {
            (Some(_), Some(_)) => "is not on this disk, and will be fetched from its hosts",
            (Some(_), None) => {
                "stays at its hosts, since the old key is not here to sign for the new one"
            }
            (None, _) => "is not on this disk, so it must be published again",
        };
        if estate.later().is_some() && !is_restored {
            note(format_args!(
                "warning: the old key has changed {item} since this folder's state, so it comes back closed"
            ));
        }
        for version in estate.not_on_disk() {
            note(format_args!(
                "warning: {}, {fate}",
                describe_version(&item, &version)
            ));
        }
    }
    let items = inherited.len();
    if is_restored {
        write_private(&Inheritance::unrecalled_marker(&store), b"")?;
        note(
            "warning: this folder may be older than its key's last changes, so its items come back \
             closed; `phera-node doctor` will name them",
        );
    }
    rows.put(&tables::CREDENTIAL_CHAIN, &(), chain);
    rows.delete(&tables::ATTACHMENT, &());
    rows.delete(&tables::POLICY_AWAITED, &());
    for listing in &enrolled.supernodes {
        rows.put(&tables::SUPERNODES, &listing.addresses.signer(), listing);
    }
    if old.policy.signed.is_some() {
        let policy = Signed::new(&old.policy.claim, &identity, ticket.network);
        rows.put(&tables::POLICY, &(), &policy);
    }
    store.hand_to(identity.key())?;
    db.commit(&rows)?;
    fs::rename(&draft, home.path("member.key")).at("replace", &home.path("member.key"))?;
    sync_folder(home.dir())?;
    Ok(Done::saying(format_args!(
        "{} has a new key, and publishes its {} again when it starts; earlier backups hold the \
         old key, so make a new one\nNext: phera-node run --detach",
        me.name(),
        count(items, "item")
    )))
}

/// Takes the old key's items out of the node's holdings, where they would pass for replicas of a
/// revoked member. Returns them, with the versions that are whole on this disk.
fn set_items_aside(old: &State, store: &Store, rows: &mut Batch) -> Result<Vec<Holding>> {
    let folder = Inheritance::folder(store);
    fs::create_dir_all(&folder).at("create", &folder)?;
    let mut inherited = Vec::new();
    for row in old.holdings.rows().filter(|row| old.owns(&row.item)) {
        let name = row.item.name();
        let mut holding = row.holding();
        holding.held.clear();
        for version in row
            .held_versions()
            .filter(|it| store.seems_whole(&it.manifest))
        {
            let paths = store.paths(version.blob);
            link_or_copy(&paths.data, &folder)?;
            link_or_copy(&paths.tree, &folder)?;
            holding.held.push(version.blob);
        }
        rows.delete(&tables::ITEMS, name);
        // A removed item's record goes too, for its last version number and any policy that it kept.
        rows.put(&tables::INHERITED, name, &holding);
        inherited.extend(row.item.latest().map(|_| holding));
    }
    sync_folder(&folder).map(|()| inherited)
}
