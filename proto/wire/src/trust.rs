//! Who is to be believed: the root, the supernodes that it certified, and what has been withdrawn.

use std::collections::{BTreeMap, HashMap};
use std::num::NonZeroUsize;
use std::sync::Arc;

use lru::LruCache;
use parking_lot::Mutex;
use phera_policy::roles::Roles;
use phera_policy::usage::Walls;

use crate::bulletin::Bulletins;
use crate::{
    Addresses, CLOCK_TOLERANCE, Certificate, CredentialChain, Digest, Dossier, Error, Extent, Item,
    Key, Listing, Manifest, Member, MemberName, NetworkId, NetworkPolicy, Notice, PolicyCache,
    PolicyText, ReleaseReport, Requirements, Result, Revocation, RevocationNotice, Rules, Seal,
    Sealed, Signed, Supernode, Taint, Time, Verified, Version,
};

/// A miss costs two to four signature checks, and an entry about two kilobytes.
const CACHED_CHAINS: NonZeroUsize = NonZeroUsize::new(16_384).unwrap();
/// Revocations by one supernode. Each is kept for good, by every member.
const MAX_REVOCATIONS: usize = 250_000;
/// How many earlier network policies are kept, for the puts that were made under them.
const EARLIER_POLICIES: usize = 1024;

/// How a supernode left the network.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Dismissal {
    Retired,
    Revoked,
}

#[derive(Debug)]
struct Listed {
    supernode: Arc<Supernode>,
    addresses: Verified<Addresses>,
    signed_addresses: Signed<Addresses>,
}

#[derive(Debug)]
pub struct Trust {
    root: Key,
    network: NetworkId,
    supernodes: BTreeMap<Key, Listed>,
    dismissed: HashMap<Key, Dismissal>,
    /// The lowest credential serial that still counts; `u64::MAX` once the key is revoked. The name
    /// is part of the entry, so a supernode reaches only the members that it may vouch for.
    floors: HashMap<(Key, MemberName), u64>,
    revocations_by: HashMap<Key, usize>,
    policy_version: u64,
    walls: Result<Arc<Walls>>,
    requirements: Requirements,
    /// Those of the newest network policy, with its switches as they stand.
    roles: Roles,
    /// Those of it and of the policies before it, by version.
    past_roles: BTreeMap<u64, Roles>,
    network_stamp: u64,
    pub(crate) bulletins: Bulletins,
    chains: Mutex<LruCache<Digest, Arc<Member>>>,
    policies: PolicyCache,
}

impl Trust {
    pub fn new(root: Key) -> Self {
        let mut chains = LruCache::unbounded();
        // Resizing sets the bound without allocating all of it, which an idle node never needs.
        chains.resize(CACHED_CHAINS);
        Self {
            root,
            network: NetworkId::of(root),
            supernodes: BTreeMap::new(),
            dismissed: HashMap::new(),
            floors: HashMap::new(),
            chains: Mutex::new(chains),
            policies: PolicyCache::default(),
            revocations_by: HashMap::new(),
            policy_version: 0,
            walls: Ok(Arc::default()),
            requirements: Requirements::default(),
            roles: Roles::default(),
            past_roles: BTreeMap::new(),
            network_stamp: 0,
            bulletins: Bulletins::default(),
        }
    }

    pub fn root(&self) -> Key {
        self.root
    }

    pub fn network(&self) -> NetworkId {
        self.network
    }

    /// Takes in whichever of a listing's certificate and addresses is newer than what is known.
    /// Returns the supernode's key if either was.
    pub fn learn_listing(&mut self, listing: &Listing) -> Result<Option<Key>> {
        if self.listing(listing.addresses.signer()).as_ref() == Some(listing) {
            return Ok(None);
        }
        let supernode = Arc::new(listing.certificate.verify(self.root)?);
        let key = supernode.key();
        let addresses = listing.addresses.verify(key, self.network)?;
        Addresses::check(&addresses.addresses)?;
        let signed_addresses = listing.addresses.clone();
        let Some(known) = self.supernodes.get_mut(&key) else {
            self.supernodes.insert(
                key,
                Listed {
                    supernode,
                    addresses,
                    signed_addresses,
                },
            );
            self.set_switches();
            return Ok(Some(key));
        };
        let recertified = supernode.serial > known.supernode.serial;
        let moved = addresses.serial > known.addresses.serial;
        if recertified {
            known.supernode = supernode;
        }
        if moved {
            (known.addresses, known.signed_addresses) = (addresses, signed_addresses);
        }
        self.set_switches();
        Ok((recertified || moved).then_some(key))
    }

    /// Takes in a revocation, and returns it if it is news.
    pub fn learn_revocation(&mut self, notice: &RevocationNotice) -> Result<Option<Revocation>> {
        let issuer = notice
            .issuer
            .as_ref()
            .map(|issuer| issuer.verify(self.root))
            .transpose()?;
        let signer = issuer.as_ref().map_or(self.root, Supernode::key);
        let revocation = notice.revocation.verify(signer, self.network)?;
        let Revocation { name, key, extent } = &*revocation;
        if let Some(issuer) = &issuer {
            if matches!(extent, Extent::Supernode | Extent::Retirement) {
                return Err(Error::denied("only the root key can dismiss a supernode"));
            }
            issuer.check_org(&name.org)?;
        }
        let member = (*key, name.clone());
        if issuer.is_some() && !self.floors.contains_key(&member) {
            let count = self.revocations_by.entry(signer).or_default();
            if *count == MAX_REVOCATIONS {
                return Err(Error::failed(
                    "that supernode has revoked as many keys as one may; use the root key",
                ));
            }
            *count += 1;
        }
        let is_news = match *extent {
            Extent::Node => raise(&mut self.floors, member, u64::MAX),
            Extent::CredentialsBefore(serial) => raise(&mut self.floors, member, serial),
            Extent::Supernode => raise(&mut self.dismissed, *key, Dismissal::Revoked),
            Extent::Retirement => raise(&mut self.dismissed, *key, Dismissal::Retired),
        };
        if *extent == Extent::Supernode {
            self.set_switches();
        }
        Ok(is_news.then(|| (*revocation).clone()))
    }

    /// Every supernode ever certified, dismissed ones too.
    pub fn supernodes(&self) -> impl Iterator<Item = &Arc<Supernode>> {
        self.supernodes.values().map(|listed| &listed.supernode)
    }

    /// The supernodes that are part of the network now.
    pub fn active_supernodes(&self, now: Time) -> impl Iterator<Item = &Arc<Supernode>> {
        self.supernodes()
            .filter(move |known| self.dismissal(known.key()).is_none() && now < known.expires)
    }

    pub fn known_supernode(&self, key: Key) -> Option<&Arc<Supernode>> {
        self.supernodes.get(&key).map(|listed| &listed.supernode)
    }

    /// The supernode with this key, if it is certified now.
    pub fn supernode(&self, key: Key, now: Time) -> Result<&Arc<Supernode>> {
        let known = self.known_supernode(key).ok_or_else(|| {
            Error::denied(format_args!(
                "{key} is not a certified supernode of this network"
            ))
        })?;
        let name = &known.name;
        match self.dismissal(key) {
            Some(Dismissal::Retired) => {
                Err(Error::denied(format_args!("supernode {name} is retired")))
            }
            Some(Dismissal::Revoked) => {
                Err(Error::denied(format_args!("supernode {name} is revoked")))
            }
            None => check_certificate_life(known, now).map(|()| known),
        }
    }

    pub fn dismissal(&self, supernode: Key) -> Option<Dismissal> {
        self.dismissed.get(&supernode).copied()
    }

    pub fn addresses(&self, supernode: Key) -> &[String] {
        self.supernodes
            .get(&supernode)
            .map_or(&[], |listed| &listed.addresses.addresses)
    }

    pub fn listing(&self, supernode: Key) -> Option<Listing> {
        self.supernodes.get(&supernode).map(|listed| Listing {
            certificate: listed.supernode.certificate().clone(),
            addresses: listed.signed_addresses.clone(),
        })
    }

    /// Checks a credential chain's signatures and its issuer's limits, but not whether it still holds.
    pub fn verify_chain(&self, chain: &CredentialChain) -> Result<Arc<Member>> {
        let digest = Digest::of("credential chain", chain);
        if let Some(member) = self.chains.lock().get(&digest) {
            return Ok(member.clone());
        }
        let issuer = self.certified(&chain.issuer, chain.credential.signer())?;
        let credential = chain.credential.verify(issuer.key(), self.network)?;
        credential.profile.check()?;
        issuer.check_vouches_for(&credential.profile)?;
        let member = Arc::new(Member::new(credential, issuer, chain.clone()));
        self.chains.lock().put(digest, member.clone());
        Ok(member)
    }

    /// The member that `holder` is now, by its credential chain.
    pub fn member(&self, chain: &CredentialChain, holder: Key, now: Time) -> Result<Arc<Member>> {
        let member = self.verify_chain(chain)?;
        member.check_holder(holder)?;
        self.check_current(&member, now)?;
        Ok(member)
    }

    /// Whether a member may act now.
    pub fn check_current(&self, member: &Member, now: Time) -> Result<()> {
        self.check_not_revoked(member)?;
        let name = member.name();
        if self.is_replaced(member) {
            return Err(Error::stale(format_args!(
                "the credential of {name} has been replaced; its node fetches the new one by itself"
            )));
        }
        if member.issued > now {
            now.check_clock(member.issued, format_args!("the credential of {name}"))?;
        }
        if now >= member.expires {
            return Err(Error::denied(format_args!(
                "the credential of {name} expired at {}, and the clock here says {now}; it renews \
                 once its node reaches a supernode that vouches for {}",
                member.expires, name.org
            )));
        }
        check_certificate_life(self.newest_issuer(member), now)
    }

    /// Whether a member's past signatures still count. They outlive its credential, so that
    /// replicas are served while their owner is away, but not its revocation.
    pub fn check_not_revoked(&self, member: &Member) -> Result<()> {
        let (name, issuer) = (member.name(), self.newest_issuer(member));
        if self.floor(member) == u64::MAX {
            return Err(Error::denied(format_args!(
                "{name} has been revoked; only a new invitation from {} can admit it again",
                name.org
            )));
        }
        if self.dismissal(issuer.key()) == Some(Dismissal::Revoked) {
            return Err(Error::denied(format_args!(
                "the credential of {name} came from supernode {}, which has been revoked; join \
                 again with a ticket from another supernode",
                issuer.name
            )));
        }
        match issuer.serial == member.issuer().serial {
            true => Ok(()),
            false => issuer.check_vouches_for(&member.profile),
        }
    }

    /// The newest report on a member wins, so one that is dated in the future is refused.
    pub fn verify_release_report(
        &self,
        signed: &Signed<ReleaseReport>,
        now: Time,
    ) -> Result<Verified<ReleaseReport>> {
        let signer = self.supernode(signed.signer(), now)?.key();
        let report = signed.verify(signer, self.network())?;
        if report.observed > now + 2 * CLOCK_TOLERANCE {
            return Err(Error::denied("the release report is dated in the future"));
        }
        Ok(report)
    }

    /// Checks a dossier's signatures and shape. Whether its owner is revoked is checked at each use.
    pub fn verify_item(&self, dossier: &Dossier) -> Result<Arc<Item>> {
        Item::verify(dossier, self).map(Arc::new)
    }

    pub(crate) fn certified(&self, certificate: &Certificate, key: Key) -> Result<Supernode> {
        match self.known_supernode(key) {
            Some(known) if known.certificate() == certificate => Ok((**known).clone()),
            _ => certificate.verify(self.root),
        }
    }

    /// What `sealed` says of the version with this manifest, unless its signer has been revoked.
    pub fn check_seal(&self, sealed: &Sealed, manifest: &Manifest) -> Result<Seal> {
        let (issuer, seal) = self.verify_seal(sealed, manifest)?;
        match self.dismissal(issuer) {
            Some(Dismissal::Revoked) => Err(Error::not_found(
                "the supernode that sealed it has been revoked",
            )),
            _ => Ok(seal),
        }
    }

    pub(crate) fn verify_seal(&self, sealed: &Sealed, manifest: &Manifest) -> Result<(Key, Seal)> {
        let issuer = self.certified(&sealed.issuer, sealed.seal.signer())?.key();
        let seal = sealed.seal.verify(issuer, self.network)?;
        match (seal.blob, &seal.dataset, &seal.writer)
            == (manifest.blob(), &manifest.dataset, &manifest.writer)
        {
            true => Ok((issuer, (*seal).clone())),
            false => Err(Error::denied(
                "the seal is for other bytes, or for another dataset or writer",
            )),
        }
    }

    /// A version's seal, unless the supernode that signed it has been revoked.
    pub fn seal<'a>(&self, version: &'a Version) -> Option<&'a Seal> {
        let (issuer, seal) = version.seal.as_ref()?;
        (self.dismissal(*issuer) != Some(Dismissal::Revoked)).then_some(seal)
    }

    /// What taking a version brings inside a wall.
    pub fn taint(&self, version: &Version) -> Taint {
        let Manifest {
            item,
            dataset,
            writer,
            ..
        } = &version.manifest;
        let mut allied = version
            .seal
            .as_ref()
            .map(|(_, seal)| seal.allied.clone())
            .unwrap_or_default();
        allied.extend(version.joined.iter().cloned());
        match self.seal(version) {
            Some(seal) => Taint {
                allied,
                dataset: dataset.clone().filter(|_| !seal.sanitised),
                writer: None,
            },
            None => {
                let writer = self
                    .has_walls()
                    .then(|| writer.as_ref().unwrap_or(item.owner()).clone());
                Taint {
                    allied,
                    dataset: dataset.clone(),
                    writer,
                }
            }
        }
    }

    /// Takes in a network policy, the newest or a recent one, and returns its version if it is news.
    pub fn learn_network_policy(&mut self, signed: &Signed<NetworkPolicy>) -> Result<Option<u64>> {
        let policy = signed.verify(self.root, self.network)?;
        let is_full = self.past_roles.len() > EARLIER_POLICIES;
        let is_too_old = is_full && self.past_roles.keys().next() > Some(&policy.version);
        if is_too_old || self.past_roles.contains_key(&policy.version) {
            return Ok(None);
        }
        let document = policy.policy.parse().map_err(|error| {
            Error::unavailable(format_args!(
                "the network policy cannot be read ({error}); upgrade phera"
            ))
        });
        let roles = document.as_ref().map(|document| document.roles().clone());
        self.past_roles
            .insert(policy.version, roles.unwrap_or_default());
        if is_full {
            self.past_roles.pop_first();
        }
        if policy.version > self.policy_version {
            self.policy_version = policy.version;
            self.requirements = document.as_ref().map(Requirements::of).unwrap_or_default();
            self.walls = document.map(|document| Arc::new(document.walls().clone()));
            self.set_switches();
        }
        Ok(Some(policy.version))
    }

    pub(crate) fn set_switches(&mut self) {
        let Some(declared) = self.past_roles.get(&self.policy_version) else {
            return;
        };
        let thrown: Vec<&str> = self.thrown().collect();
        let stamp = Digest::of("network state", &(self.policy_version, &thrown));
        self.roles = declared.with_thrown(&thrown);
        self.network_stamp = stamp.short();
    }

    pub fn roles(&self) -> &Roles {
        &self.roles
    }

    /// The roles, unless the network policy cannot be read and so may have others.
    pub fn readable_roles(&self) -> Result<&Roles> {
        self.walls.as_ref().map_err(Error::clone)?;
        Ok(&self.roles)
    }

    /// The roles as they are, and then as they may lately have been.
    pub(crate) fn recent_roles(&self) -> impl Iterator<Item = Roles> {
        let earlier = self.past_roles.values().rev().flat_map(|roles| {
            [
                roles.with_thrown(self.thrown()),
                roles.clone(),
                roles.with_thrown(self.ever_thrown()),
            ]
        });
        let none = (self.past_roles.len() <= EARLIER_POLICIES).then(Roles::default);
        [self.roles.clone()].into_iter().chain(earlier).chain(none)
    }

    pub(crate) fn network_stamp(&self) -> u64 {
        self.network_stamp
    }

    pub fn policy_version(&self) -> u64 {
        self.policy_version
    }

    /// The features that the network policy needs. A member that lacks one serves nobody.
    pub fn requirements(&self) -> &Requirements {
        &self.requirements
    }

    pub fn walls(&self) -> Result<Arc<Walls>> {
        self.walls.clone()
    }

    /// Whether the network has datasets. One whose policy cannot be read may have.
    pub fn has_walls(&self) -> bool {
        !self.walls.as_ref().is_ok_and(|walls| walls.is_empty())
    }

    pub fn rules(&self, policy: &PolicyText) -> Rules {
        self.policies.rules(policy)
    }

    /// A handle for parsing a policy beforehand, with no lock held on this.
    pub fn policy_cache(&self) -> PolicyCache {
        self.policies.clone()
    }

    /// Whether a member's profile has been changed since this credential was issued.
    pub fn is_replaced(&self, member: &Member) -> bool {
        member.serial < self.floor(member)
    }

    /// Whether `new` is a better credential for one member than `known`. A void one never stands in
    /// the way of a valid one, however high its serial.
    pub fn prefers(&self, new: &Member, known: &Member) -> bool {
        match [new, known].map(|member| self.check_not_revoked(member).is_ok()) {
            [new_is_valid, known_is_valid] if new_is_valid != known_is_valid => new_is_valid,
            _ => new.is_newer_than(known),
        }
    }

    /// A revocation outlives its signer's authority, since forgetting it would restore access. But
    /// a signer that has lost that authority cannot itself bring in new ones.
    pub fn check_carrier(&self, notice: &Notice, carrier: Key, now: Time) -> Result<()> {
        match (notice, self.known_supernode(carrier)) {
            (Notice::Bulletin(bulletin), _) => self.check_fresh_bulletin(bulletin, carrier, now),
            (Notice::Revocation(signed), Some(newest)) if signed.revocation.signer() == carrier => {
                newest.check_org(&signed.revocation.verify(carrier, self.network)?.name.org)
            }
            _ => Ok(()),
        }
    }

    /// A node may pass on what a supernode has forgotten. But a signer that has lost its authority
    /// could make new notices and hand them to a node, so its word is not taken from one.
    pub fn check_reminder(&self, notice: &Notice, now: Time) -> Result<()> {
        let is_root = |signer: Key| signer == self.root;
        match notice {
            Notice::Supernode(_) | Notice::NetworkPolicy(_) => Ok(()),
            Notice::Revocation(it) if is_root(it.revocation.signer()) => Ok(()),
            Notice::Bulletin(it) if is_root(it.bulletin.signer()) => Ok(()),
            Notice::Revocation(it) => self.check_carrier(
                notice,
                self.supernode(it.revocation.signer(), now)?.key(),
                now,
            ),
            Notice::Bulletin(it) => self.check_carrier(
                notice,
                self.supernode(it.bulletin.signer(), now)?.key(),
                now,
            ),
            _ => Err(Error::denied("a node does not pass on that kind of notice")),
        }
    }

    fn floor(&self, member: &Member) -> u64 {
        self.floors
            .get(&(member.key, member.name().clone()))
            .copied()
            .unwrap_or(0)
    }

    fn newest_issuer<'a>(&'a self, member: &'a Member) -> &'a Supernode {
        self.newest(member.issuer())
    }

    /// A reissued certificate governs what was signed under the earlier one.
    fn newest<'a>(&'a self, signer: &'a Supernode) -> &'a Supernode {
        match self.known_supernode(signer.key()) {
            Some(known) if known.serial > signer.serial => known,
            _ => signer,
        }
    }

    /// The certificate that now governs what `signer` has signed, unless that is all void.
    pub(crate) fn standing<'a>(&'a self, signer: &'a Supernode) -> Result<&'a Supernode> {
        match self.dismissal(signer.key()) {
            Some(Dismissal::Revoked) => Err(Error::denied(format_args!(
                "supernode {}, which signed that, has been revoked",
                signer.name
            ))),
            _ => Ok(self.newest(signer)),
        }
    }
}

pub(crate) fn check_certificate_life(supernode: &Supernode, now: Time) -> Result<()> {
    if now < supernode.expires {
        return Ok(());
    }
    Err(Error::denied(format_args!(
        "the certificate of supernode {0} expired at {1}, and the clock here says {now}; the root \
         key's holder renews it with `phera-supernode certify {0}`",
        supernode.name, supernode.expires
    )))
}

/// Raises an entry to `value`, and says whether that changed it.
fn raise<K: std::hash::Hash + Eq, V: Ord>(map: &mut HashMap<K, V>, key: K, value: V) -> bool {
    let is_higher = map.get(&key).is_none_or(|known| value > *known);
    if is_higher {
        map.insert(key, value);
    }
    is_higher
}
