//! `backup` and `restore`. Others' replicas are left out: their owners chose where those may lie.

use std::path::Path;

use phera_net::db::{Batch, Db};
use phera_net::operating::backup::{Snapshot, Unpacked};
use phera_net::terminal::{Done, note};
use phera_net::{Home, sync_folder, write_private};
use phera_wire::Result;

use crate::catalog::Inheritance;
use crate::state::State;
use crate::store::{Store, link_or_copy};
use crate::uplink::Restoration;

pub(crate) fn backup(home: &Home, file: &Path, with_data: bool) -> Result<Done> {
    let snapshot = Snapshot::take(home)?;
    // Reading it back shows that it can be restored.
    let state = State::load(&Db::open(&snapshot.home().database_path())?)?;
    let mut data = Vec::new();
    let key = home.identity()?.key();
    if with_data {
        let store = Store::open(&Store::location(home, &home.settings()?), key, false)?;
        if Inheritance::folder(&store).exists() {
            note(
                "warning: the items that `rekey` set aside are left out, until the node has taken them in",
            );
        }
        let own = state.holdings.rows().filter(|row| state.owns(&row.item));
        let blobs = own.flat_map(|row| &row.held).map(|blob| store.paths(*blob));
        data.extend(blobs.flat_map(|paths| [paths.data, paths.tree]));
    }
    snapshot.write(file, &data).map(Done::saying)
}

pub(crate) fn restore(home: &Home, file: &Path) -> Result<Done> {
    let unpacked = Unpacked::read(home, file)?;
    let state = {
        let (db, mut rows) = (
            Db::open(&unpacked.home().database_path())?,
            Batch::default(),
        );
        let state = State::load(&db)?;
        // What it had changed while out of touch has probably been announced, and changed again.
        state.out_of_touch.iter().for_each(|it| it.erase(&mut rows));
        db.commit(&rows).map(|()| state)?
    };
    let key = unpacked.home().identity()?.key();
    let store = Store::open(&Store::location(home, &unpacked.settings()?), key, true)?;
    for path in unpacked.data()? {
        link_or_copy(&path, &store.blobs())?;
    }
    sync_folder(&store.blobs())?;
    let done = format!(
        "restored {} as it was at {}; once it runs, `phera-node doctor` names any item that needs you\nNext: phera-node run --detach",
        state.me.name(),
        unpacked.made
    );
    write_private(&Restoration::marker(home), b"")?;
    unpacked.install().map(|()| Done::saying(done))
}
