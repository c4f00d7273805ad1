//! What only the root key can do. The command signs, so the daemon never holds that key.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use phera_net::{Home, control, read_key};
use phera_wire::{
    Bulletin, BulletinNotice, Certificate, Charter, Claim, Error, Extent, Holder, Identity, Key,
    Listing, MemberName, NetworkPolicy, Notice, PolicyText, Result, Revocation, RevocationNotice,
    Signed, Supernode, Time, Trust,
};

use crate::daemon::Command;
use crate::reports::{self, Done, Overview, Posted};

pub(super) const CERTIFICATE_LIFE: Duration = Duration::from_secs(365 * 24 * 3600);

/// The network as the daemon sees it, checked again here.
pub(super) struct NetworkView {
    pub(super) trust: Trust,
    pub(super) me: Arc<Supernode>,
    pub(super) now: Time,
    pub(super) retired: Vec<(MemberName, Key)>,
    policy_version: u64,
}

impl NetworkView {
    pub(super) async fn fetch(home: &Home) -> Result<Self> {
        let overview: Overview = control::call(home, Command::Overview).await?;
        let mut trust = Trust::new(overview.root);
        for listing in &overview.supernodes {
            trust.learn_listing(listing)?;
        }
        let me = trust.known_supernode(overview.me).cloned();
        let me = me.ok_or_else(|| Error::denied("this supernode has been retired or revoked"))?;
        Ok(Self {
            trust,
            me,
            now: overview.now,
            retired: overview.retired,
            policy_version: overview.policy_version,
        })
    }

    /// Reads `NAME@ORG`, or the bare name of a supernode or of a member of this organisation.
    pub(super) fn member(&self, text: &str) -> Result<MemberName> {
        if text.contains('@') {
            return text.parse();
        }
        let name = text.parse()?;
        let mut namesakes = self
            .trust
            .supernodes()
            .filter(|known| known.name.name == name);
        Ok(match (namesakes.next(), namesakes.next()) {
            (Some(only), None) => only.name.clone(),
            _ => MemberName {
                name,
                org: self.me.name.org.clone(),
            },
        })
    }

    pub(super) fn supernode(&self, name: &MemberName) -> Result<&Arc<Supernode>> {
        self.trust
            .supernodes()
            .find(|known| known.name == *name)
            .ok_or_else(|| {
                Error::not_found(format_args!(
                    "{name} is not a supernode; `phera-supernode status` lists them"
                ))
            })
    }
}

pub(super) fn key_path(home: &Home, given: Option<&Path>) -> PathBuf {
    given.map_or_else(|| home.path("root.key"), Path::to_owned)
}

pub(super) struct Root<'a> {
    identity: Identity,
    home: &'a Home,
    view: &'a NetworkView,
}

impl<'a> Root<'a> {
    pub(super) fn load(home: &'a Home, view: &'a NetworkView, path: &Path) -> Result<Self> {
        if !path.exists() {
            return Err(Error::denied(format_args!(
                "that needs the network's root key, and {} does not exist; run it where the key is, \
                 or pass --root-key FILE",
                path.display()
            )));
        }
        let identity = read_key(path)?;
        if identity.key() != view.trust.root() {
            return Err(Error::denied(format_args!(
                "{} is not this network's root key",
                path.display()
            )));
        }
        Ok(Self {
            identity,
            home,
            view,
        })
    }

    pub(super) fn sign<T: Claim>(&self, claim: &T) -> Signed<T> {
        Signed::new(claim, &self.identity, self.view.trust.network())
    }

    /// Reissues a supernode's certificate with whatever `change` makes of its terms.
    pub(super) async fn certify(
        &self,
        supernode: &Supernode,
        change: impl FnOnce(&mut Charter),
    ) -> Result<Done> {
        let (key, issued) = (supernode.key(), self.view.now);
        let mut charter = Charter {
            holder: Holder::Key(key),
            serial: issued.serial_after(supernode.serial),
            issued,
            ..(**supernode).clone()
        };
        change(&mut charter);
        if !charter.voter {
            self.check_a_voter_remains(key)?;
        }
        let listing = self
            .view
            .trust
            .listing(key)
            .ok_or_else(|| Error::not_found("no such supernode"))?;
        let certificate = Certificate {
            charter: self.sign(&charter),
            admission: None,
        };
        let said = format!(
            "{} vouches for {} until {}",
            charter.name,
            phera_net::terminal::list(&charter.vouching.orgs),
            charter.expires
        );
        self.post(
            said,
            vec![Notice::Supernode(Listing {
                certificate,
                ..listing
            })],
        )
        .await
    }

    pub(super) async fn dismiss(&self, supernode: &Supernode, extent: Extent) -> Result<Done> {
        self.check_a_voter_remains(supernode.key())?;
        if supernode.key() == self.view.me.key() {
            return Err(Error::bad_input(
                "a supernode cannot announce its own leaving; run this at another one, with --root-key FILE",
            ));
        }
        // With two voters, the leaving one must vote for its own removal, which it cannot do once
        // it is cut off. So it stops being a voter first.
        if supernode.voter
            && self
                .view
                .trust
                .supernodes()
                .filter(|other| other.voter)
                .count()
                == 2
        {
            self.certify(supernode, |charter| charter.voter = false)
                .await?;
        }
        self.revoke(&supernode.name, &[supernode.key()], extent)
            .await
    }

    pub(super) async fn revoke(
        &self,
        name: &MemberName,
        keys: &[Key],
        extent: Extent,
    ) -> Result<Done> {
        let notice = |key: &Key| {
            let revocation = self.sign(&Revocation {
                name: name.clone(),
                key: *key,
                extent,
            });
            Notice::Revocation(RevocationNotice {
                revocation,
                issuer: None,
            })
        };
        let verb = if extent == Extent::Retirement {
            "retired"
        } else {
            "revoked"
        };
        self.post(
            format!("{name} is {verb}"),
            keys.iter().map(notice).collect(),
        )
        .await
    }

    pub(super) async fn set_policy(&self, policy: PolicyText) -> Result<Done> {
        let version = self.view.policy_version + 1;
        let notice = Notice::NetworkPolicy(self.sign(&NetworkPolicy { version, policy }));
        self.post(
            format!("version {version} of the network policy is in force"),
            vec![notice],
        )
        .await
    }

    pub(super) async fn post_bulletin(&self, done: String, bulletin: &Bulletin) -> Result<Done> {
        let notice = BulletinNotice {
            bulletin: self.sign(bulletin),
            issuer: None,
        };
        self.post(done, vec![Notice::Bulletin(notice)]).await
    }

    fn check_a_voter_remains(&self, leaving: Key) -> Result<()> {
        if self
            .view
            .trust
            .supernodes()
            .any(|other| other.voter && other.key() != leaving)
        {
            return Ok(());
        }
        Err(Error::bad_input(
            "that would leave the network with no voter; first make another supernode one, with \
             `phera-supernode certify NAME --voter`",
        ))
    }

    async fn post(&self, done: String, notices: Vec<Notice>) -> Result<Done> {
        let posted: Posted = control::call(self.home, Command::Post(notices)).await?;
        Ok(reports::done(done, posted.unreached))
    }
}
