//! Founding a network, and joining one as a further supernode.

use std::path::Path;

use phera_net::db::{Batch, Db};
use phera_net::{
    Home, NetworkSettings, Settings, address, own_addresses, read_ticket, redeem_with, write_key,
};
use phera_wire::message::Standing;
use phera_wire::{
    Addresses, Certificate, Charter, Error, Holder, Identity, Key, Label, Listing, MemberName,
    NetworkId, Notice, Result, Signed, TicketKind, Time, Vouching,
};

use super::root::CERTIFICATE_LIFE;
use crate::ledger::Replica;
use crate::reports::Joined;
use crate::state::{State, tables};

/// Where a new supernode is to listen and be found.
#[derive(Clone, Debug, clap::Args)]
pub(super) struct Reach {
    /// Where to listen, such as /ip4/0.0.0.0/tcp/4710 or /ip4/0.0.0.0/tcp/443/tls/ws; port 0 picks one and keeps it
    #[arg(long, value_name = "MULTIADDR")]
    listen: Vec<String>,
    /// Where others reach it, if that differs, such as /dns/sn.example.org/tcp/4710
    #[arg(long, value_name = "MULTIADDR")]
    advertise: Vec<String>,
    /// Make every connection through this HTTP proxy, such as http://proxy.example:3128
    #[arg(long, value_name = "URL")]
    proxy: Option<String>,
}

pub(super) async fn init(
    home: &Home,
    network: Label,
    name: MemberName,
    reach: &Reach,
    root_path: &Path,
) -> Result<Joined> {
    let new_home = NewHome::new(home, reach, &[]).await?;
    let root = if root_path.exists() {
        phera_net::read_key(root_path)?
    } else {
        Identity::generate()
    };
    let (id, now) = (NetworkId::of(root.key()), new_home.settings.clock().now());
    let charter = Charter {
        network,
        vouching: Vouching::own(name.org.clone()),
        name,
        holder: Holder::Key(new_home.identity.key()),
        voter: true,
        serial: 1,
        issued: now,
        expires: now + CERTIFICATE_LIFE,
    };
    let certificate = Certificate {
        charter: Signed::new(&charter, &root, id),
        admission: None,
    };
    if !root_path.exists() {
        write_key(root_path, &root)?;
    }
    let listing = Listing {
        certificate,
        addresses: new_home.addresses(id),
    };
    let joined = new_home.finish(root.key(), &[listing], now)?;
    Ok(Joined {
        root_key: Some(root_path.to_string_lossy().into_owned()),
        ..joined
    })
}

pub(super) async fn join(home: &Home, ticket: &str, reach: &Reach) -> Result<Joined> {
    let ticket = read_ticket(ticket, TicketKind::Supernode)?;
    let new_home = NewHome::new(home, reach, &ticket.addresses).await?;
    let addresses = new_home.addresses(ticket.network);
    let (mut enrolled, _) = redeem_with(
        &ticket,
        &new_home.identity,
        Some(addresses.clone()),
        (&new_home.settings, &new_home.network_settings),
    )
    .await?;
    let Standing::Supernode(certificate) = enrolled.standing else {
        return Err(Error::failed(
            "the sponsor enrolled a node, and not a supernode",
        ));
    };
    enrolled.supernodes.push(Listing {
        certificate,
        addresses,
    });
    let now = new_home.settings.clock().now();
    new_home.finish(enrolled.root, &enrolled.supernodes, now)
}

/// A folder with a key and an address, which belongs to no network yet.
struct NewHome<'a> {
    home: &'a Home,
    identity: Identity,
    settings: Settings,
    network_settings: NetworkSettings,
    /// What `settings.toml` lacks.
    new_settings: String,
    addresses: Vec<String>,
    _lock: std::fs::File,
}

impl<'a> NewHome<'a> {
    async fn new(home: &'a Home, reach: &Reach, network: &[String]) -> Result<Self> {
        if home.is_set_up() {
            return Err(Error::bad_input(format_args!(
                "{} already belongs to a network; choose another folder with --dir",
                home.dir().display()
            )));
        }
        let (mut settings, mut network_settings) = (home.settings()?, home.network_settings()?);
        let mut new_settings = network_settings.adopt_proxy(reach.proxy.clone())?;
        if settings.listen.is_empty() || !reach.listen.is_empty() {
            let kept = match reach.listen.is_empty() {
                true => address::with_kept_ports(&address::default_listeners(network))?,
                false => address::with_kept_ports(&reach.listen)?,
            };
            new_settings += &phera_net::adopt_setting("listen", &mut settings.listen, kept)?;
        }
        new_settings += &phera_net::adopt_setting(
            "advertise",
            &mut settings.advertise,
            reach.advertise.clone(),
        )?;
        settings.check()?;

        home.create()?;
        let (lock, identity) = (home.lock()?, home.identity_or_new()?);
        let addresses = own_addresses(&settings).await?;
        Ok(Self {
            home,
            identity,
            settings,
            network_settings,
            new_settings,
            addresses,
            _lock: lock,
        })
    }

    fn addresses(&self, network: NetworkId) -> Signed<Addresses> {
        Signed::new(
            &Addresses {
                serial: 1,
                addresses: self.addresses.clone(),
            },
            &self.identity,
            network,
        )
    }

    fn finish(self, root: Key, listings: &[Listing], now: Time) -> Result<Joined> {
        let mut state = State::new(root, self.identity.key(), (&self.settings).into());
        for listing in listings {
            state.learn(&Notice::Supernode(listing.clone()), now)?;
        }
        let me = state.trust().supernode(state.me(), now)?.clone();
        let (mut rows, is_founder) = (Batch::default(), matches!(me.holder, Holder::Key(_)));
        rows.put(&tables::ROOT, &(), &root);
        rows.put(&tables::LAST_CONTACT, &(), &now);
        rows.extend(state.take_journal());
        self.home.add_settings(&self.new_settings)?;
        Replica::create(self.home, is_founder)?;
        Db::create(&self.home.database_path(), rows)?;
        self.home.mark_set_up(&me.name)?;
        Ok(Joined {
            member: me.name.clone(),
            network: me.network.clone(),
            fingerprint: NetworkId::of(root).to_string(),
            addresses: self.addresses,
            root_key: None,
        })
    }
}
