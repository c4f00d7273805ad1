//! Joining a network.

use phera_net::db::{Batch, Db};
use phera_net::{Home, adopt_setting, read_ticket, redeem_with};
use phera_wire::message::Standing;
use phera_wire::{Error, NetworkId, Result, TicketKind};

use crate::reports::Joined;
use crate::state::tables;
use crate::store::Store;

/// Joins, or in a folder that has joined before, takes a new credential and keeps its items.
pub(crate) async fn join(
    home: &Home,
    ticket: &str,
    listen: Vec<String>,
    advertise: Vec<String>,
    proxy: Option<String>,
) -> Result<Joined> {
    let ticket = read_ticket(ticket, TicketKind::Node)?;
    let (mut settings, mut network) = (home.settings()?, home.network_settings()?);
    let new_settings = adopt_setting("listen", &mut settings.listen, listen)?
        + &adopt_setting("advertise", &mut settings.advertise, advertise)?
        + &network.adopt_proxy(proxy)?;
    settings.check()?;
    home.create()?;
    let _lock = home.lock()?;
    let earlier = home
        .is_set_up()
        .then(|| Db::open(&home.database_path()))
        .transpose()?;
    if let Some(db) = &earlier
        && NetworkId::of(db.require(&tables::ROOT)?) != ticket.network
    {
        return Err(Error::bad_input(format_args!(
            "{} belongs to another network; choose a new folder with --dir",
            home.dir().display()
        )));
    }
    // The key is on disk before the ticket is spent on it, so an interrupted join can be repeated.
    let identity = if earlier.is_some() {
        home.identity()?
    } else {
        home.identity_or_new()?
    };
    Store::open(
        &Store::location(home, &settings),
        identity.key(),
        earlier.is_none(),
    )?;

    let (enrolled, trust) = redeem_with(&ticket, &identity, None, (&settings, &network)).await?;
    let Standing::Node(chain) = &enrolled.standing else {
        return Err(Error::failed(
            "the sponsor enrolled a supernode, and not a node",
        ));
    };
    let me = trust.member(chain, identity.key(), settings.clock().now())?;
    let mut rows = Batch::default();
    rows.put(&tables::ROOT, &(), &enrolled.root);
    rows.put(&tables::CREDENTIAL_CHAIN, &(), chain);
    for listing in &enrolled.supernodes {
        rows.put(&tables::SUPERNODES, &listing.addresses.signer(), listing);
    }
    home.add_settings(&new_settings)?;
    match earlier {
        Some(db) => db.commit(&rows)?,
        None => Db::create(&home.database_path(), rows)?,
    }
    home.mark_set_up(me.name())?;
    Ok(Joined {
        member: me.name().clone(),
        network: me.issuer().network.clone(),
        fingerprint: ticket.network.to_string(),
    })
}
