//! What the root says about a supernode.

use std::collections::BTreeSet;
use std::ops::Deref;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::{
    Claim, Error, Key, Label, MemberName, NetworkId, Profile, Result, Signed, Time, Verified,
};

/// A set in which "anything" is its own case, so that empty means nothing.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Scope {
    Any,
    Only(BTreeSet<String>),
}

impl Scope {
    fn covers(&self, name: &str) -> bool {
        match self {
            Self::Any => true,
            Self::Only(names) => names.contains(name),
        }
    }
}

/// What a supernode may put in a credential.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Vouching {
    pub orgs: BTreeSet<Label>,
    pub attributes: Scope,
    pub roles: Scope,
    /// The network policy's switches that it may throw.
    pub switches: BTreeSet<String>,
}

impl Vouching {
    /// The default: anything, about members of one organisation.
    pub fn own(org: Label) -> Self {
        Self {
            orgs: [org].into(),
            attributes: Scope::Any,
            roles: Scope::Any,
            switches: BTreeSet::new(),
        }
    }
}

/// Whose certificate it is.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Holder {
    Key(Key),
    /// A key that does not exist yet: the one that both the ticket's secret and the sponsoring
    /// supernode will name. The root can thus sign ahead and go offline, the sponsor cannot take the
    /// place alone, and the ticket works once.
    Invited {
        ticket: Key,
        sponsor: Key,
    },
}

/// The terms that the root signs.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Charter {
    pub network: Label,
    pub name: MemberName,
    pub holder: Holder,
    pub vouching: Vouching,
    pub voter: bool,
    /// Rises with each reissue. The highest one known replaces the others.
    pub serial: u64,
    pub issued: Time,
    pub expires: Time,
}

impl Claim for Charter {
    const PURPOSE: &'static str = "certificate";
}

/// Signed by a ticket's secret: this key is the one that joins.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Redemption {
    pub key: Key,
}

impl Claim for Redemption {
    const PURPOSE: &'static str = "redemption";
}

/// Signed by the sponsor: this ticket was spent on this key.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Admission {
    pub redemption: Signed<Redemption>,
}

impl Claim for Admission {
    const PURPOSE: &'static str = "admission";
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Certificate {
    pub charter: Signed<Charter>,
    /// Present if the charter's holder is [`Holder::Invited`].
    pub admission: Option<Signed<Admission>>,
}

impl Certificate {
    pub fn verify(&self, root: Key) -> Result<Supernode> {
        let network = NetworkId::of(root);
        let charter = self.charter.verify(root, network)?;
        let key = match (charter.holder, &self.admission) {
            (Holder::Key(key), None) => key,
            (Holder::Invited { ticket, sponsor }, Some(admission)) => {
                admission
                    .verify(sponsor, network)?
                    .redemption
                    .verify(ticket, network)?
                    .key
            }
            _ => return Err(Error::denied("the certificate does not say whose it is")),
        };
        Ok(Supernode {
            key,
            charter,
            certificate: self.clone(),
        })
    }
}

/// A verified certificate.
#[derive(Clone, Debug)]
pub struct Supernode {
    key: Key,
    charter: Verified<Charter>,
    certificate: Certificate,
}

impl Supernode {
    pub fn key(&self) -> Key {
        self.key
    }

    pub fn certificate(&self) -> &Certificate {
        &self.certificate
    }

    pub fn check_org(&self, org: &Label) -> Result<()> {
        match self.vouching.orgs.contains(org) {
            true => Ok(()),
            false => Err(self.beyond_scope("organisation", org.as_str())),
        }
    }

    pub fn check_switch(&self, name: &str) -> Result<()> {
        if self.vouching.switches.contains(name) {
            return Ok(());
        }
        Err(Error::denied(format_args!(
            "supernode {0} may not throw the switch {name:?}; use the root key, or have its holder \
             run `phera-supernode certify {0} --switch {name}`",
            self.name
        )))
    }

    /// The one check of a supernode's limits, made both when it issues and when others verify.
    pub fn check_vouches_for(&self, profile: &Profile) -> Result<()> {
        self.check_org(&profile.name.org)?;
        let Vouching {
            attributes, roles, ..
        } = &self.vouching;
        if let Some(name) = profile.attrs.0.keys().find(|name| !attributes.covers(name)) {
            return Err(self.beyond_scope("attribute", name));
        }
        if let Some(role) = profile
            .roles
            .iter()
            .find(|role| !roles.covers(role.as_str()))
        {
            return Err(self.beyond_scope("role", role.as_str()));
        }
        Ok(())
    }

    /// Only the root can renew a certificate, so its last thirty days come with a warning.
    pub fn expiry_warning(&self, now: Time) -> Option<String> {
        (self.expires.since(now) < Duration::from_secs(30 * 24 * 3600)).then(|| {
            format!(
                "the certificate of supernode {0} expires at {1}; the root key's holder renews it \
                 with `phera-supernode certify {0}`",
                self.name, self.expires
            )
        })
    }

    fn beyond_scope(&self, kind: &str, name: &str) -> Error {
        Error::denied(format_args!(
            "supernode {} may not vouch for the {kind} {name:?}; use a supernode that may, or \
             have the root key's holder widen its certificate with `phera-supernode certify`",
            self.name
        ))
    }
}

impl Deref for Supernode {
    type Target = Charter;

    fn deref(&self) -> &Charter {
        &self.charter
    }
}

/// Where a supernode says that it can be reached.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Addresses {
    pub serial: u64,
    pub addresses: Vec<String>,
}

impl Addresses {
    /// Refuses more or longer addresses than any real machine has.
    pub fn check(addresses: &[String]) -> Result<()> {
        match addresses.len() <= 32 && addresses.iter().all(|address| address.len() <= 512) {
            true => Ok(()),
            false => Err(Error::bad_input(
                "a member may give 32 addresses of 512 bytes at most",
            )),
        }
    }
}

impl Claim for Addresses {
    const PURPOSE: &'static str = "address list";
}
