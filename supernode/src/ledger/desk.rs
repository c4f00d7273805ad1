//! What nodes ask of the ledger. The supernode says who is asking, and checks what needs no ledger.

use std::sync::Arc;

use phera_wire::message::{
    Adjust, Cleared, Commit, Confirm, Declare, Head, Line, Lock, Mode, Op, Open, Outcome, Report,
    Whose, Write, Written,
};
use phera_wire::{
    Addition, Datasets, Dossier, Edition, Error, Item, ItemName, Key, Manifest, Member, Result,
    Seal, Sealed, Signed, Taint,
};

use super::unexpected;
use crate::daemon::Daemon;

impl Daemon {
    /// An attached node in good standing, within its allowance of requests.
    pub(crate) fn customer(&self, node: Key) -> Result<Arc<Member>> {
        let (state, now) = (self.state(), self.now());
        let node = &state.nodes[state.nodes.attached(node)?];
        node.spend_request(self.settings.max_requests_per_second, now)?;
        state
            .trust
            .check_current(&node.member, now)
            .map(|()| node.member.clone())
    }

    pub(crate) async fn on_report(&self, node: Key, report: &Report) -> Result<Cleared> {
        let host = self.customer(node)?.key;
        match self
            .transact(Op::Report {
                host,
                report: Box::new(report.clone()),
            })
            .await?
        {
            Outcome::Cleared(cleared) => Ok(cleared),
            Outcome::Stopped(reason) => Err(reason),
            other => unexpected(other),
        }
    }

    pub(crate) async fn on_confirm(&self, node: Key, confirm: &Confirm) -> Result<()> {
        let subject = self.customer(node)?.name().clone();
        self.transact(Op::Confirm {
            subject,
            name: confirm.name.clone(),
        })
        .await
        .map(drop)
    }

    pub(crate) async fn on_adjust(&self, node: Key, adjust: &Adjust) -> Result<i64> {
        let author = self.customer(node)?.name().clone();
        if let Whose::Member(member) = &adjust.whose
            && self.state().board.members_named(member).next().is_none()
        {
            return Err(Error::not_found(format_args!(
                "{member} is not a member of this network"
            )));
        }
        match self
            .transact(Op::Adjust {
                author,
                adjust: adjust.clone(),
            })
            .await?
        {
            Outcome::Value(value) => Ok(value),
            other => unexpected(other),
        }
    }

    pub(crate) async fn on_statement(&self, node: Key) -> Result<Vec<Line>> {
        match self
            .transact(Op::Statement(self.customer(node)?.name().clone()))
            .await?
        {
            Outcome::Lines(lines) => Ok(lines),
            other => unexpected(other),
        }
    }

    pub(crate) async fn on_lock(self: &Arc<Self>, node: Key, lock: &Lock) -> Result<u64> {
        let owner = self.customer(node)?;
        check_owns(&owner, &lock.item)?;
        let open = Open {
            subject: owner.name().clone(),
            leg: lock.leg,
            host: node,
            item: lock.item.clone(),
            mode: Mode::Write {
                size: None,
                signed_in: self
                    .state()
                    .item(&lock.item)
                    .map_or(0, |item| item.signed_in()),
            },
            taint: Taint::default(),
            terms: Vec::new(),
            acceptances: Vec::new(),
            duties: None,
            is_dry_run: false,
        };
        self.lock(open).await.map(|head| head.last_version)
    }

    /// Takes an item's write lock, and makes sure that every put before it is known here.
    pub(crate) async fn lock(self: &Arc<Self>, open: Open) -> Result<Head> {
        match self.transact(Op::Open(Box::new(open))).await? {
            Outcome::Locked(head) => {
                // One that the owner's policy no longer permits is not posted.
                head.written
                    .iter()
                    .for_each(|written| drop(self.post_written(written)));
                Ok(head)
            }
            other => unexpected(other),
        }
    }

    pub(crate) async fn on_declare(&self, node: Key, declare: &Declare) -> Result<Sealed> {
        let owner = self.customer(node)?;
        let manifest = self.check_manifest(&declare.manifest, node)?;
        check_owns(&owner, &manifest.item)?;
        if manifest.writer.is_some() {
            return Err(Error::denied(
                "another writer's version is sealed only when it is put",
            ));
        }
        let write = Write {
            writer: owner.name().clone(),
            manifest: declare.manifest.clone(),
            prior: self.taint_before(&manifest),
            sanitised: declare.sanitised,
            lock: declare.leg.map(|leg| (leg, node)),
            put: None,
        };
        self.seal(&manifest, self.write(write).await?, declare.sanitised)
    }

    /// Replies once the version is the item's newest at every supernode in reach.
    pub(crate) async fn on_commit(self: &Arc<Self>, node: Key, commit: &Commit) -> Result<Dossier> {
        let host = self.customer(node)?;
        let writer =
            self.state()
                .trust
                .member(&commit.writer, commit.manifest.signer(), self.now())?;
        let manifest = self.check_manifest(&commit.manifest, writer.key)?;
        let item = self
            .placed(&manifest.item)
            .filter(|item| self.state().holds(node, item.name()));
        let item = item.ok_or_else(|| {
            Error::not_found(format_args!("{} is no longer held here", manifest.item))
        })?;
        if !has_version(&item, &manifest) {
            self.now().check_clock(manifest.published, "the version")?;
            let roles = self.state().trust.readable_roles()?.clone();
            item.check_writable(&roles, &writer, &manifest)?;
            let write = Write {
                writer: writer.name().clone(),
                manifest: commit.manifest.clone(),
                prior: self.taint_before(&manifest),
                sanitised: false,
                lock: Some((commit.leg, node)),
                put: Some((commit.writer.clone(), host.name().clone())),
            };
            let allied = self.write(write).await?;
            self.post_written(&Written {
                manifest: commit.manifest.clone(),
                writer: commit.writer.clone(),
                allied,
            })?;
        }
        self.save()?;
        self.spread().await;
        let item = self
            .placed(&manifest.item)
            .filter(|item| has_version(item, &manifest));
        item.map(|item| item.dossier()).ok_or_else(|| {
            Error::denied("its owner changed or removed the item while it was being written")
        })
    }

    /// Seals a put that the ledger has recorded, and adds it to the item on the board.
    pub(super) fn post_written(self: &Arc<Self>, written: &Written) -> Result<()> {
        let manifest = written.manifest.unverified()?;
        let Some(item) = self
            .placed(&manifest.item)
            .filter(|item| manifest.version > item.signed_in() && !has_version(item, &manifest))
        else {
            return Ok(());
        };
        let edition = Edition {
            manifest: written.manifest.clone(),
            seal: Some(self.seal(&manifest, written.allied.clone(), false)?),
        };
        let dossier = Dossier {
            additions: vec![Addition {
                edition,
                writer: written.writer.clone(),
            }],
            ..item.dossier()
        };
        self.update(|state, _| state.learn_item(state.trust.verify_item(&dossier)?))
    }

    fn check_manifest(&self, signed: &Signed<Manifest>, signer: Key) -> Result<Manifest> {
        let manifest = signed.verify(signer, self.state().trust.network())?;
        manifest.check().map(|()| (*manifest).clone())
    }

    fn taint_before(&self, manifest: &Manifest) -> Taint {
        let state = self.state();
        let known = state.item(&manifest.item);
        let versions = known.iter().flat_map(|item| item.versions());
        let before = versions
            .take_while(|earlier| earlier.manifest.version < manifest.version)
            .last();
        before
            .map(|version| state.trust.taint(version))
            .unwrap_or_default()
    }

    async fn write(&self, write: Write) -> Result<Datasets> {
        match self.transact(Op::Write(Box::new(write))).await? {
            Outcome::Written(allied) => Ok(allied),
            other => unexpected(other),
        }
    }

    fn seal(&self, manifest: &Manifest, allied: Datasets, sanitised: bool) -> Result<Sealed> {
        let trust = &self.state().trust;
        let issuer = trust
            .supernode(self.me(), self.now())?
            .certificate()
            .clone();
        Ok(Sealed {
            seal: Signed::new(
                &Seal {
                    blob: manifest.blob(),
                    dataset: manifest.dataset.clone(),
                    writer: manifest.writer.clone(),
                    allied,
                    sanitised,
                },
                &self.identity,
                trust.network(),
            ),
            issuer,
        })
    }
}

fn check_owns(member: &Member, item: &ItemName) -> Result<()> {
    match item.owner() == member.name() {
        true => Ok(()),
        false => Err(Error::denied(format_args!(
            "{} does not own {item}",
            member.name()
        ))),
    }
}

fn has_version(item: &Item, manifest: &Manifest) -> bool {
    item.version(manifest.version)
        .is_some_and(|version| version.manifest == *manifest)
}
