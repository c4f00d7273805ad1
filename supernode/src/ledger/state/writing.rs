//! New versions: the write lock, the head of a shared item, and what a version takes from its
//! writer.

use phera_policy::usage::Walls;
use phera_wire::message::{Head, Mode, Open, Sanitised, Write, Written};
use phera_wire::{
    Checked, Datasets, Error, ErrorKind, ItemName, Manifest, MemberName, Result, Taint,
};

use super::Draft;
use super::rows::{DatasetWallOf, HeadOf, LockOf, SanitisedOf, UsageOf};

impl Draft<'_> {
    pub(super) fn head(&self, item: &ItemName) -> Head {
        self.get(&HeadOf { item: item.clone() }).unwrap_or_default()
    }

    pub(super) fn lock(&mut self, usage: &UsageOf, open: &Open, signed_in: u64) -> Result<()> {
        let item = &open.item;
        if open.subject != *item.owner() {
            self.check_writable(&open.subject, &open.taint)?;
        }
        if let Some(holder) = self.get(&LockOf { item: item.clone() }) {
            return Err(Error::new(
                ErrorKind::Conflict,
                format_args!(
                    "{} is writing {item} and holds its lock, so nothing was written; wait for that version, and \
                 merge your changes",
                    holder.subject
                ),
            ));
        }
        self.put(LockOf { item: item.clone() }, usage.clone());
        let mut head = self.head(item);
        // A restored ledger may have forgotten puts that the notice log still has.
        head.last_version = head
            .last_version
            .max(signed_in)
            .max(self.known.last_version(item));
        head.written.retain(|written| {
            written
                .manifest
                .already_checked(Checked::BeforeTheLedger)
                .is_ok_and(|manifest| manifest.version > signed_in)
        });
        self.put(HeadOf { item: item.clone() }, head);
        Ok(())
    }

    fn check_writable(&self, writer: &MemberName, into: &Taint) -> Result<()> {
        let say = |read: &str, rival: &str| {
            format!(
                "{writer} has read from {read:?}, and cannot write where its competitor {rival:?} has data; \
                 nobody can lift a wall, so ask a colleague to write it"
            )
        };
        self.check_apart(
            &self.subject_wall(writer).granted,
            &self.object_wall(into),
            say,
        )
    }

    /// Records a version, and returns the datasets whose information it may hold.
    pub(super) fn write(&mut self, write: &Write) -> Result<Datasets> {
        let manifest = write.manifest.already_checked(Checked::BeforeTheLedger)?;
        let mut head = self.head(&manifest.item);
        if let Some(same) = head
            .written
            .iter()
            .find(|written| written.manifest == write.manifest)
        {
            return Ok(same.allied.clone());
        }
        if let (None, Some(dataset)) = (&write.put, &manifest.dataset) {
            check_may_publish(self.walls.clone()?, &write.writer, dataset)?;
        }
        let allied = if write.sanitised {
            self.sanitise(write, &manifest)?
        } else {
            self.join_walls(write, &manifest)?
        };
        self.extend_wall(
            manifest.item.owner(),
            |wall| &mut wall.stored,
            allied.clone(),
        );

        let Some((leg, host)) = write.lock else {
            return Ok(allied);
        };
        let key = UsageOf {
            subject: write.writer.clone(),
            id: leg.usage,
        };
        let mut usage = self.running(&key, leg, host)?;
        if self
            .get(&LockOf {
                item: manifest.item.clone(),
            })
            .as_ref()
            != Some(&key)
        {
            return Err(Error::denied("the writer does not hold that item's lock"));
        }
        // A put ends its use here. An owner's publish does not: the owner keeps the lock until it
        // has announced the version, and may repeat this call.
        if let Some((chain, host)) = &write.put {
            let is_size_declared =
                matches!(usage.mode, Mode::Write { size, .. } if size == Some(manifest.size));
            if head.last_version.checked_add(1) != Some(manifest.version)
                || !is_size_declared
                || manifest.stored_size() > leg.bytes
            {
                return Err(Error::denied(
                    "the version is not the one that the lock was taken for",
                ));
            }
            // A version is dated when its first byte is sent, which may be long before its last.
            let locked = usage.open.as_ref().map_or(self.now, |leg| leg.opened);
            let nearest = manifest.published.max(locked).min(self.now);
            nearest.check_clock(manifest.published, "the version")?;
            if host != manifest.item.owner() {
                self.store(
                    host,
                    &Taint {
                        allied: allied.clone(),
                        ..Taint::default()
                    },
                )?;
            }
            head.written.push(Written {
                manifest: write.manifest.clone(),
                writer: chain.clone(),
                allied: allied.clone(),
            });
            self.close(&key, &mut usage, Some(manifest.stored_size()));
            // Otherwise a second put could pass for the rest of this one.
            usage.stopped = Some(Error::stale("that put is stored already"));
            self.put(key, usage);
        }
        head.last_version = head.last_version.max(manifest.version);
        self.put(
            HeadOf {
                item: manifest.item,
            },
            head,
        );
        Ok(allied)
    }

    fn join_walls(&mut self, write: &Write, manifest: &Manifest) -> Result<Datasets> {
        let into = Taint {
            dataset: manifest.dataset.clone(),
            ..write.prior.clone()
        };
        // An earlier unsealed version may hold whatever its writer has read. If that is this
        // writer, its own wall is added below, and must not be checked against itself.
        let into = Taint {
            writer: into.writer.filter(|earlier| *earlier != write.writer),
            ..into
        };
        self.check_writable(&write.writer, &into)?;
        let mut allied = self.object_wall(&into);
        allied.extend(self.subject_wall(&write.writer).granted);
        if let Some(dataset) = &manifest.dataset {
            // An item that moves into a dataset brings its past along.
            let say = |held: &str, rival: &str| {
                format!("the item may hold data of {held:?}, a competitor of {rival:?}")
            };
            self.check_apart(
                &(&allied - &self.dataset_wall(dataset)),
                &self.dataset_wall(dataset),
                say,
            )?;
            self.put(
                DatasetWallOf {
                    dataset: dataset.clone(),
                },
                allied.clone(),
            );
        }
        Ok(allied)
    }

    /// Only an organisation can declare data free of its own datasets.
    fn sanitise(&mut self, write: &Write, manifest: &Manifest) -> Result<Datasets> {
        let owner = &write.writer;
        let (walls, mut cleared) = (self.walls.clone()?, self.subject_wall(owner).granted);
        cleared.extend(manifest.dataset.clone());
        cleared.extend(self.contents(&write.prior));
        if let Some(foreign) = cleared
            .iter()
            .find(|dataset| walls.owner(dataset) != Some(owner.org.as_str()))
        {
            return Err(Error::denied(format_args!(
                "this may hold data of {foreign:?}, and only the organisation that owns that dataset can call it sanitised"
            )));
        }
        self.check_room(owner)?;
        let (item, version) = (manifest.item.clone(), manifest.version);
        self.put(
            SanitisedOf {
                item: item.clone(),
                version,
            },
            Sanitised {
                item,
                version,
                time: self.now,
                cleared,
            },
        );
        Ok(Datasets::new())
    }
}

/// Refuses a dataset that does not exist, or that is another organisation's.
pub(in crate::ledger) fn check_may_publish(
    walls: &Walls,
    owner: &MemberName,
    dataset: &str,
) -> Result<()> {
    match walls.owner(dataset) {
        _ if !walls.declares(dataset) => Err(Error::bad_input(format_args!(
            "the network policy has no dataset {dataset:?}; `phera-supernode walls` lists those that it has"
        ))),
        Some(org) if org != owner.org.as_str() => Err(Error::denied(format_args!(
            "only members of {org} may publish into the dataset {dataset:?}"
        ))),
        _ => Ok(()),
    }
}
