//! `rekey`: a new key for a folder whose key is lost or stolen.
//!
//! No host gives the old key's bytes to the new one, for a supernode can revoke a member and give
//! its name to anyone. The items come from this node's own disk instead. Here they are set aside,
//! and the daemon then [inherits](super::inherit) them.

use std::fs::{self, File};
use std::path::Path;

use phera_net::db::{Batch, Db};
use phera_net::terminal::{Done, count, note};
use phera_net::{
    Home, IoContext, read_key, read_ticket, redeem, sync_folder, write_key, write_private,
};
use phera_wire::message::Standing;
use phera_wire::{Error, Identity, Result, Signed, TicketKind};

use super::inherit::{self, INHERITED};
use crate::setup::store_path;
use crate::state::{self, State};
use crate::store::Store;

/// Every step can be repeated, so the same command finishes one that was interrupted.
pub(super) async fn rekey(home: &Home, ticket: &str) -> Result<Done> {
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
    let (identity, root) = (read_key(&draft)?, store_path(home, &settings));
    let store = Store::open(&root, old.me.key, false)
        .or_else(|_| Store::open(&root, identity.key(), false))?;

    let (enrolled, trust) = redeem(&ticket, &identity, None, &settings).await?;
    let Standing::Node(passport) = &enrolled.standing else {
        return Err(Error::failed("the sponsor enrolled a supernode"));
    };
    let me = trust.member(passport, identity.key(), settings.clock().now())?;
    if me.name() != old.me.name() {
        // That key now bears the other name, so it is of no use to this one.
        fs::remove_file(&draft).at("remove", &draft)?;
        return Err(Error::bad_input(format_args!(
            "the ticket was for {0}, and this folder is {1}'s; ask the operator to revoke both, \
             and to invite {1} again",
            me.name(),
            old.me.name()
        )));
    }

    // The new key starts a chain of its own. The old one stays, as evidence.
    let (trail, kept) = (
        home.path("audit"),
        home.path(&format!("audit-{}", old.me.key)),
    );
    if trail.exists() && !kept.exists() {
        fs::rename(&trail, &kept).at("move", &trail)?;
    }
    let mut rows = Batch::default();
    let items = set_items_aside(&old, &store, &mut rows)?;
    if super::recall::marker(home).exists() {
        write_private(&inherit::unrecalled_marker(&store), b"")?;
        note(
            "warning: this folder was restored and has not caught up, so its items come back closed; \
             `phera-node doctor` will name them",
        );
    }
    rows.put(&state::PASSPORT, &(), passport);
    rows.delete(&state::ATTACHMENT, &());
    for listing in &enrolled.supernodes {
        rows.put(&state::SUPERNODES, &listing.addresses.signer(), listing);
    }
    if old.policy.signed.is_some() {
        let policy = Signed::new(&old.policy.claim, &identity, ticket.network);
        rows.put(&state::POLICY, &(), &policy);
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

/// Moves the old key's items out of the catalog, where they would now pass for replicas of a
/// revoked member and be deleted. Returns how many there are.
fn set_items_aside(old: &State, store: &Store, rows: &mut Batch) -> Result<usize> {
    let folder = inherit::folder(store);
    fs::create_dir_all(&folder).at("create", &folder)?;
    let mut items = 0;
    for row in old.catalog.rows().filter(|row| old.owns(&row.item)) {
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
        rows.delete(&state::ITEMS, name);
        if !holding.held.is_empty() {
            rows.put(&INHERITED, name, &holding);
            items += 1;
        }
    }
    sync_folder(&folder).map(|()| items)
}

/// Gives a file that never changes a second name, in `folder`.
pub(super) fn link_or_copy(file: &Path, folder: &Path) -> Result<()> {
    let twin = folder.join(file.file_name().unwrap_or_default());
    let _none_there = fs::remove_file(&twin);
    let copy = |_| fs::copy(file, &twin).and_then(|_| File::open(&twin)?.sync_all());
    fs::hard_link(file, &twin).or_else(copy).at("write", &twin)
}
