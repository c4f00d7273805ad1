//! A network with no processes: real keys, credentials and supernode state, all from one seed.

use std::time::Duration;

use fastrand::Rng;
use phera_supernode::Simulated;
use phera_wire::{
    Addresses, Attrs, Certificate, Charter, Credential, CredentialChain, Holder, Identity, Key,
    Listing, MemberName, NetworkId, Profile, Result, Signed, Time, Vouching,
};

use crate::bench::catalogue;
use crate::bench::reader::Credentials;

pub(super) const NOW: Time = Time::from_millis(1_800_000_000_000);
const LIFE: Duration = Duration::from_secs(24 * 3600);

pub(super) struct World {
    pub(super) supernodes: Vec<Simulated>,
    pub(super) keys: Vec<Key>,
    pub(super) nodes: Vec<Credentials>,
}

impl World {
    /// Each supernode has an organisation of its own, and each node one entry.
    pub(super) fn new(nodes: u32, supernodes: u32, rng: &mut Rng) -> Result<Self> {
        let mut identity = || Identity::from_secret(std::array::from_fn(|_| rng.u8(..)));
        let root = identity();
        let network = NetworkId::of(root.key());
        let issuers: Vec<_> = (0..supernodes).map(|_| identity()).collect();
        let listings = issuers.iter().enumerate();
        let listings = listings.map(|(at, issuer)| listing(&root, at, issuer));
        let listings = listings.collect::<Result<Vec<_>>>()?;
        let start = |issuer: &Identity| Simulated::new(root.key(), issuer.clone(), &listings, NOW);
        let mut world = Self {
            supernodes: issuers.iter().map(start).collect::<Result<_>>()?,
            keys: issuers.iter().map(Identity::key).collect(),
            nodes: Vec::new(),
        };
        for node in 0..nodes {
            let (home, identity) = (world.home_of(node), identity());
            let name: MemberName = format!("n{node}@o{home}").parse()?;
            let pairs = catalogue::attributes(node).map(|(name, value)| format!("{name}={value}"));
            let credential = Credential {
                key: identity.key(),
                profile: Profile {
                    name: name.clone(),
                    attrs: Attrs::from_pairs(pairs)?,
                    roles: ["reader".parse()?].into(),
                },
                serial: 1,
                issued: NOW,
                expires: NOW + LIFE,
            };
            let chain = CredentialChain {
                credential: Signed::new(&credential, &issuers[home], network),
                issuer: listings[home].certificate.clone(),
            };
            let credentials = Credentials {
                identity,
                chain,
                network,
            };
            let announce = catalogue::announcement((node, &name), &credentials, 1, NOW)?;
            let attach = credentials.attach(world.keys[home], NOW);
            world.supernodes[home].take_in(&attach, &announce, NOW)?;
            world.nodes.push(credentials);
        }
        Ok(world)
    }

    /// Consecutive nodes have different supernodes, which spreads a study's files as widely as
    /// possible.
    pub(super) fn home_of(&self, node: u32) -> usize {
        node as usize % self.keys.len()
    }
}

fn listing(root: &Identity, at: usize, holder: &Identity) -> Result<Listing> {
    let (name, network): (MemberName, _) =
        (format!("sn@o{at}").parse()?, NetworkId::of(root.key()));
    let charter = Charter {
        network: "simulated".parse()?,
        vouching: Vouching::own(name.org.clone()),
        name,
        holder: Holder::Key(holder.key()),
        voter: at == 0,
        serial: 1,
        issued: NOW,
        expires: NOW + LIFE,
    };
    let addresses = Addresses {
        serial: 1,
        addresses: Vec::new(),
    };
    Ok(Listing {
        certificate: Certificate {
            charter: Signed::new(&charter, root, network),
            admission: None,
        },
        addresses: Signed::new(&addresses, holder, network),
    })
}
