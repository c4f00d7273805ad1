//! `rekey`: a new key for a folder whose key is lost or stolen.
//!
//! No host gives the old key's bytes to the new one, since a supernode can revoke a member and give
//! its name to anyone. The items come from this node's own disk instead. Here they are set aside,
//! and the daemon's [`Inheritance`] then publishes them again.

use std::fs;

use phera_net::db::{Batch, Db};
use phera_net::terminal::{Done, count, note};
use phera_net::{
    Home, IoContext, read_key, read_ticket, redeem, sync_folder, write_key, write_private,
};
use phera_wire::message::Standing;
use phera_wire::{Error, Identity, Result, Signed, TicketKind};

use crate::catalog::Inheritance;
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

    let (enrolled, trust) = redeem(&ticket, &identity, None, &settings).await?;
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
    let items = set_items_aside(&old, &store, &mut rows)?;
    if Restoration::marker(home).exists() {
        write_private(&Inheritance::unrecalled_marker(&store), b"")?;
        note(
            "warning: this folder was restored and has not caught up, so its items come back closed; \
             `phera-node doctor` will name them",
        );
    }
    rows.put(&tables::CREDENTIAL_CHAIN, &(), chain);
    rows.delete(&tables::ATTACHMENT, &());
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
/// revoked member and be deleted. Returns how many there are.
fn set_items_aside(old: &State, store: &Store, rows: &mut Batch) -> Result<usize> {
    let folder = Inheritance::folder(store);
    fs::create_dir_all(&folder).at("create", &folder)?;
    let mut items = 0;
    for row in old.holdings.rows().filter(|row| old.owns(&row.item)) {
        let name = row.item.name();
        let mut holding = row.holding();
        holding.held.clear();
        for version in row.item.versions() {
            if row.has(version) && store.seems_whole(&version.manifest) {
                let paths = store.paths(version.blob);
                link_or_copy(&paths.data, &folder)?;
                link_or_copy(&paths.tree, &folder)?;
                holding.held.push(version.blob);
            } else {
                note(format_args!(
                    "warning: version {} of {name} is not on this disk, so it must be published again",
                    version.manifest.version
                ));
            }
        }
        rows.delete(&tables::ITEMS, name);
        if !holding.held.is_empty() {
            rows.put(&tables::INHERITED, name, &holding);
            items += 1;
        }
    }
    sync_folder(&folder).map(|()| items)
}
