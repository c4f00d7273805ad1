//! `backup` and `restore`. Others' replicas are left out: their owners chose where those may lie.

use phera_net::db::{Batch, Db};
use phera_net::operating::backup::{Snapshot, Unpacked};
use phera_net::secrets::{SecretReader, SecretWriter, Warned};
use phera_net::terminal::Done;
use phera_net::{Home, sync_folder, write_private};
use phera_wire::Result;

use crate::catalog::Inheritance;
use crate::state::State;
use crate::store::{Store, link_or_copy};
use crate::uplink::Restoration;

pub(crate) fn backup(
    home: &Home,
    output: &mut SecretWriter,
    with_data: bool,
) -> Result<Warned<Done>> {
    let snapshot = Snapshot::take(home)?;
    // Reading it back shows that it can be restored.
    let state = State::load(&Db::open(&snapshot.home().database_path())?)?;
    let mut data = Vec::new();
    let mut warnings = output.warnings(match with_data {
        true => "take this member's private key and act as it, and read its items and audit trail",
        false => "take this member's private key and act as it, and read its audit trail",
    });
    let key = home.identity()?.key();
    if with_data {
        let store = Store::open(&Store::location(home, &home.settings()?), key, false)?;
        if Inheritance::folder(&store).exists() {
            warnings.push(
                "the items that `rekey` set aside are left out, until the node has taken them in"
                    .into(),
            );
        }
        let own = state.holdings.rows().filter(|row| state.owns(&row.item));
        let blobs = own.flat_map(|row| &row.held).map(|blob| store.paths(*blob));
        data.extend(blobs.flat_map(|paths| [paths.data, paths.tree]));
    }
    let done = Done::saying(snapshot.write_to(output, &data)?);
    Ok(Warned::new(done, warnings))
}

pub(crate) fn restore(home: &Home, input: &mut SecretReader) -> Result<Done> {
    let unpacked = Unpacked::read_from(home, input)?;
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
