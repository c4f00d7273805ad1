//! The distributed Chinese wall. Reading joins a dataset's wall into the subject's, and writing the
//! subject's into the dataset's. Either is refused if it would bring two competitors together.

use phera_policy::usage::Walls;
use phera_wire::message::{AllWalls, Wall};
use phera_wire::{Datasets, MemberName, Result, Taint, wall_refusal};

use super::Draft;
use super::rows::{DatasetWallOf, SanitisedOf, SubjectWall, SubjectWallOf};

impl Draft<'_> {
    pub(super) fn subject_wall(&self, subject: &MemberName) -> SubjectWall {
        self.get(&SubjectWallOf {
            subject: subject.clone(),
        })
        .unwrap_or_default()
    }

    /// A dataset, and all that has been written into it.
    pub(super) fn dataset_wall(&self, dataset: &str) -> Datasets {
        let mut allied = self
            .get(&DatasetWallOf {
                dataset: dataset.into(),
            })
            .unwrap_or_default();
        allied.insert(dataset.into());
        allied
    }

    /// The datasets that a version's bytes can have come from.
    pub(super) fn contents(&self, taint: &Taint) -> Datasets {
        let by_writer = taint
            .writer
            .iter()
            .flat_map(|writer| self.subject_wall(writer).granted);
        taint
            .allied
            .iter()
            .chain(&taint.dataset)
            .cloned()
            .chain(by_writer)
            .collect()
    }

    /// The wall around a version, which is also the wall around its dataset.
    pub(super) fn object_wall(&self, taint: &Taint) -> Datasets {
        let mut allied = self.contents(taint);
        allied.extend(
            taint
                .dataset
                .iter()
                .flat_map(|dataset| self.dataset_wall(dataset)),
        );
        allied
    }

    /// Refuses to bring `these` and `those` together if any two of them compete.
    pub(super) fn check_apart(
        &self,
        these: &Datasets,
        those: &Datasets,
        say: impl Fn(&str, &str) -> String,
    ) -> Result<()> {
        if these.is_empty() || those.is_empty() {
            return Ok(());
        }
        let walls = self.walls.clone()?;
        let clash = these
            .iter()
            .find_map(|one| Some((one, walls.rivals(one).find(|rival| those.contains(*rival))?)));
        clash.map_or(Ok(()), |(one, rival)| Err(wall_refusal(say(one, rival))))
    }

    pub(super) fn check_readable(&self, subject: &MemberName, taint: &Taint) -> Result<()> {
        let say = |read: &str, rival: &str| {
            format!(
                "{subject} has read from {read:?}, and this may hold data of its competitor {rival:?}; \
                 nobody can lift a wall, so ask the item's owner for a sanitised copy, or leave the work to \
                 a colleague"
            )
        };
        self.check_apart(
            &self.subject_wall(subject).granted,
            &self.object_wall(taint),
            say,
        )
    }

    pub(super) fn read(&mut self, subject: &MemberName, taint: &Taint) -> Result<()> {
        self.check_readable(subject, taint)?;
        let allied = self.object_wall(taint);
        self.extend_wall(subject, |wall| &mut wall.granted, allied);
        Ok(())
    }

    pub(super) fn store(&mut self, host: &MemberName, taint: &Taint) -> Result<()> {
        let contents = self.contents(taint);
        self.check_storable(host, &contents)?;
        self.extend_wall(host, |wall| &mut wall.stored, contents);
        Ok(())
    }

    pub(super) fn may_store(
        &self,
        hosts: &[MemberName],
        taint: &Taint,
    ) -> Result<Vec<(MemberName, String)>> {
        let contents = self.walls.clone().map(|_| self.contents(taint))?;
        Ok(hosts
            .iter()
            .filter_map(|host| {
                Some((
                    host.clone(),
                    self.check_storable(host, &contents).err()?.message,
                ))
            })
            .collect())
    }

    /// The refusal does not say whose data the host has: that is no business of this item's owner.
    fn check_storable(&self, host: &MemberName, contents: &Datasets) -> Result<()> {
        let SubjectWall { granted, stored } = self.subject_wall(host);
        self.check_apart(&(&granted | &stored), contents, |_, _| {
            "it holds or has read a competitor's data".into()
        })
    }

    pub(super) fn extend_wall(
        &mut self,
        subject: &MemberName,
        side: fn(&mut SubjectWall) -> &mut Datasets,
        more: Datasets,
    ) {
        let mut wall = self.subject_wall(subject);
        if !more.is_subset(side(&mut wall)) {
            side(&mut wall).extend(more);
            self.put(
                SubjectWallOf {
                    subject: subject.clone(),
                },
                wall,
            );
        }
    }

    pub(super) fn all_walls(&self) -> Result<AllWalls> {
        let walls = self.walls.clone()?;
        let readers = self
            .state
            .all::<SubjectWallOf>()
            .filter(|(_, wall)| !wall.granted.is_empty());
        Ok(AllWalls {
            subjects: readers
                .map(|(of, wall)| (of.subject.clone(), shown(walls, wall.granted.clone())))
                .collect(),
            datasets: walls
                .datasets()
                .map(|name| (name.to_owned(), shown(walls, self.dataset_wall(name))))
                .collect(),
            sanitised: self
                .state
                .all::<SanitisedOf>()
                .map(|(_, record)| record.clone())
                .collect(),
        })
    }
}

pub(super) fn shown(walls: &Walls, inside: Datasets) -> Wall {
    Wall {
        barred: inside
            .iter()
            .flat_map(|dataset| walls.rivals(dataset))
            .map(String::from)
            .collect(),
        inside,
    }
}
