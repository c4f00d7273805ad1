//! New versions of items: taking the write lock, recording a version in the ledger, and sealing it.

use std::sync::Arc;

use phera_wire::message::{
    Commit, Concern, Declare, Head, Lock, Mode, Op, Open, Outcome, Reseal, Write, Written,
};
use phera_wire::{
    Addition, Datasets, Dossier, Edition, Error, Item, ItemName, Key, Manifest, Member, Result,
    Seal, Sealed, Signed, Taint,
};

use super::client::{Ledger, unexpected};
use super::replica::Replica;
use super::state::check_may_publish;
use crate::peers::Broadcaster;
use crate::state::{SharedState, Signer};

pub(crate) struct Writes {
    state: Arc<SharedState>,
    ledger: Arc<Ledger>,
    broadcaster: Arc<Broadcaster>,
    signer: Signer,
}

impl Writes {
    pub(crate) fn new(
        state: Arc<SharedState>,
        ledger: Arc<Ledger>,
        broadcaster: Arc<Broadcaster>,
        signer: Signer,
    ) -> Self {
        Self {
            state,
            ledger,
            broadcaster,
            signer,
        }
    }

    /// Posts each put that this voter applies, in case the supernode that committed it dies first.
    pub(crate) async fn post_applied_puts(self: Arc<Self>, replica: Arc<Replica>) {
        while let Some(written) = replica.next_put().await {
            let _ = self.post_written(&written);
        }
    }

    /// An owner is about to publish. Replies with the item's last version number.
    pub(crate) async fn on_lock(&self, owner: &Member, lock: &Lock) -> Result<u64> {
        check_owns(owner, &lock.item)?;
        let open = Open {
            subject: owner.name().clone(),
            leg: lock.leg,
            host: owner.key,
            item: lock.item.clone(),
            mode: Mode::Write {
                size: None,
                signed_in: self
                    .state
                    .read()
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
    pub(crate) async fn lock(&self, open: Open) -> Result<Head> {
        match self.ledger.transact(Op::Open(Box::new(open))).await? {
            Outcome::Locked(head) => {
                // Posting fails for a put that the owner's policy no longer permits. That is no
                // reason to refuse the lock.
                head.written
                    .iter()
                    .for_each(|written| drop(self.post_written(written)));
                Ok(head)
            }
            other => unexpected(other),
        }
    }

    /// An owner has written a version. The ledger records it, and the reply is its seal.
    pub(crate) async fn on_declare(&self, owner: &Member, declare: &Declare) -> Result<Sealed> {
        let manifest = self.check_manifest(&declare.manifest, owner.key)?;
        check_owns(owner, &manifest.item)?;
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
            lock: declare.leg.map(|leg| (leg, owner.key)),
            put: None,
        };
        self.seal(&manifest, self.write(write).await?, declare.sanitised)
    }

    /// Replies once the version is the item's newest at every supernode in reach.
    pub(crate) async fn on_commit(&self, host: &Member, commit: &Commit) -> Result<Dossier> {
        let writer = self.state.read().trust().member(
            &commit.writer,
            commit.manifest.signer(),
            self.state.now(),
        )?;
        let manifest = self.check_manifest(&commit.manifest, writer.key)?;
        let item = {
            let state = self.state.read();
            state
                .placed(&manifest.item)
                .filter(|item| state.holds(host.key, item.name()))
        };
        let item = item.ok_or_else(|| {
            Error::not_found(format_args!("{} is no longer held here", manifest.item))
        })?;
        if !has_version(&item, &manifest) {
            // The ledger checks this too, unless its leader is of the first release.
            let now = self.state.now();
            now.min(manifest.published)
                .check_clock(manifest.published, "the version")?;
            let roles = self.state.read().trust().readable_roles()?.clone();
            item.check_writable(&roles, &writer, &manifest)?;
            let write = Write {
                writer: writer.name().clone(),
                manifest: commit.manifest.clone(),
                prior: self.taint_before(&manifest),
                sanitised: false,
                lock: Some((commit.leg, host.key)),
                put: Some((commit.writer.clone(), host.name().clone())),
            };
            let allied = self.write(write).await?;
            self.post_written(&Written {
                manifest: commit.manifest.clone(),
                writer: commit.writer.clone(),
                allied,
            })?;
        }
        self.state.save()?;
        let holders = Concern::HoldersOf(vec![manifest.item.clone()]);
        self.broadcaster.spread(&holders).await;
        // The owner may have tightened its policy by now. The put was in time, and stands.
        let state = self.state.read();
        let earlier = state
            .notices()
            .overlooked(&manifest.item)
            .map(|(_, it)| it.clone());
        let mut known = state.placed(&manifest.item).into_iter().chain(earlier);
        let item = known.find(|item| has_version(item, &manifest));
        item.map(|item| item.dossier()).ok_or_else(|| {
            Error::denied("its owner changed or removed the item while it was being written")
        })
    }

    /// Seals the same bytes again. Nothing new is written, so the ledger is not asked, and what the
    /// owner has read since plays no part.
    pub(crate) fn on_reseal(&self, owner: &Member, reseal: &Reseal) -> Result<Sealed> {
        let Reseal { earlier, joins, .. } = reseal;
        let manifest = self.check_manifest(&earlier.manifest, earlier.manifest.signer())?;
        check_owns(owner, &manifest.item)?;
        let sealed = earlier
            .seal
            .as_ref()
            .ok_or_else(|| Error::not_found("it has no seal"))?;
        let mut seal = self.state.read().trust().check_seal(sealed, &manifest)?;
        for dataset in joins {
            check_may_publish(&*self.state.read().trust().walls()?, owner.name(), dataset)?;
            seal.allied.insert(dataset.clone());
        }
        let owner = owner.key;
        self.seal(&Manifest { owner, ..manifest }, seal.allied, seal.sanitised)
    }

    /// Seals a put that the ledger has recorded, and adds it to the item's entry in the notice log.
    fn post_written(&self, written: &Written) -> Result<()> {
        // A seal is this supernode's own word, so it is not given on the ledger's alone.
        let writer = self.state.read().trust().verify_chain(&written.writer)?;
        let manifest = self.check_manifest(&written.manifest, writer.key)?;
        let Some(item) =
            self.state.read().placed(&manifest.item).filter(|item| {
                manifest.version > item.signed_in() && !has_version(item, &manifest)
            })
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
        self.state
            .update(|state, _| state.learn_item(state.trust().verify_item(&dossier)?))
    }

    fn check_manifest(&self, signed: &Signed<Manifest>, signer: Key) -> Result<Manifest> {
        let manifest = signed.verify(signer, self.state.read().trust().network())?;
        manifest.check().map(|()| (*manifest).clone())
    }

    /// The datasets that the version before this one may hold.
    fn taint_before(&self, manifest: &Manifest) -> Taint {
        let state = self.state.read();
        let known = state.item(&manifest.item);
        let versions = known.iter().flat_map(|item| item.versions());
        let before = versions
            .take_while(|earlier| earlier.manifest.version < manifest.version)
            .last();
        before
            .map(|version| state.trust().taint(version))
            .unwrap_or_default()
    }

    async fn write(&self, write: Write) -> Result<Datasets> {
        match self.ledger.transact(Op::Write(Box::new(write))).await? {
            Outcome::Written(allied) => Ok(allied),
            other => unexpected(other),
        }
    }

    fn seal(&self, manifest: &Manifest, allied: Datasets, sanitised: bool) -> Result<Sealed> {
        let state = self.state.read();
        let trust = state.trust();
        let issuer = trust
            .supernode(self.state.me(), self.state.now())?
            .certificate()
            .clone();
        Ok(Sealed {
            seal: self.signer.sign(&Seal {
                blob: manifest.blob(),
                dataset: manifest.dataset.clone(),
                writer: manifest.writer.clone(),
                allied,
                sanitised,
            }),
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
