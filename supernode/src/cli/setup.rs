//! Founding a network, and joining one as a further supernode.

use std::path::Path;

use phera_net::db::{Batch, Db};
use phera_net::{
    Home, Overlay, OverlayConfig, Role, Settings, address, read_ticket, redeem, write_key,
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
    /// Where to listen, such as /ip4/0.0.0.0/tcp/4710; port 0 picks one and keeps it
    #[arg(long, value_name = "MULTIADDR")]
    listen: Vec<String>,
    /// Where others reach it, if that differs, such as /dns/sn.example.org/tcp/4710
    #[arg(long, value_name = "MULTIADDR")]
    advertise: Vec<String>,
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
    let (mut enrolled, _) = redeem(
        &ticket,
        &new_home.identity,
        Some(addresses.clone()),
        &new_home.settings,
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
        let mut settings = home.settings()?;
        let mut new_settings = String::new();
        if settings.listen.is_empty() || !reach.listen.is_empty() {
            let listen = if reach.listen.is_empty() {
                &[address::default_listen(network)][..]
            } else {
                &reach.listen
            };
            let kept = listen
                .iter()
                .map(|text| address::with_kept_port(text))
                .collect::<Result<_>>()?;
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
        // Listening for a moment shows which interfaces a wildcard stands for. A throw-away key and
        // port keep other supernodes from mistaking this for the daemon.
        let mut addresses = settings.advertise.clone();
        for listen in settings
            .listen
            .iter()
            .filter(|_| settings.advertise.is_empty())
        {
            let (host, port) = listen.rsplit_once('/').unwrap_or_default();
            let config = OverlayConfig {
                role: Role::Visitor,
                listen: vec![format!("{host}/0")],
                settings: &settings,
            };
            let (overlay, _) = Overlay::start(&Identity::generate(), config).await?;
            let found = overlay.addresses(&settings);
            addresses.extend(
                found
                    .iter()
                    .filter_map(|found| Some(format!("{}/{port}", found.rsplit_once('/')?.0))),
            );
        }
        Ok(Self {
            home,
            identity,
            settings,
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
