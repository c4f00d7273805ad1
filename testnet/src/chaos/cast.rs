//! Who is in a chaos run, and the items that they share.

use std::fmt::Write;

use super::check::GRANT_LIFE_MS;

pub(super) const SUPERNODES: [&str; 3] = ["sn1", "sn2", "sn3"];
pub(super) const OWNERS: [&str; 2] = ["o1", "o2"];
pub(super) const HOSTS: [&str; 3] = ["h1", "h2", "h3"];
pub(super) const READERS: [&str; 4] = [AUDITOR, "r2", "r3", LEAVER];
/// The reader that no policy ever shuts out, so that it can read everything back.
const AUDITOR: &str = "r1";
/// The reader that is revoked.
pub(super) const LEAVER: &str = "r4";
pub(super) const REPLICAS: usize = 2;
/// No member ever publishes this.
pub(super) const MISSING: &str = "o1@org1/missing";

pub(super) fn nodes() -> impl Iterator<Item = &'static str> {
    OWNERS.into_iter().chain(HOSTS).chain(READERS)
}

pub(super) fn members() -> impl Iterator<Item = &'static str> {
    SUPERNODES.into_iter().chain(nodes())
}

/// A member's site, from 1 to 3. Each is one organisation, with one voter.
pub(super) fn site(member: &str) -> u8 {
    member.bytes().last().map_or(0, |digit| (digit - b'1') % 3) + 1
}

pub(super) fn full_name(member: &str) -> String {
    format!("{member}@org{}", site(member))
}

pub(super) fn topology() -> String {
    let mut text = format!(
        "policy = 'conflict \"left\" \"right\"'\n\
         settings = {{ grant_life = '{}s', repair_grace = '2s', keep_versions = 100 }}\n",
        GRANT_LIFE_MS / 1000
    );
    for name in members() {
        let (kind, more) = match name {
            _ if SUPERNODES.contains(&name) => ("supernode", "voter = true"),
            _ if HOSTS.contains(&name) => ("node", "policy = 'hosting { permit }'"),
            _ => ("node", ""),
        };
        let _ = writeln!(
            text,
            "[[{kind}]]\nname = '{name}'\norg = 'org{}'\n{more}",
            site(name)
        );
    }
    text
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum ItemKind {
    /// Its owner publishes new versions, places it and tightens its policy.
    Document,
    /// Others `put` its versions.
    Shared,
    Metered,
    Dataset(&'static str),
    /// Read so slowly that it is withdrawn in the middle of the transfer.
    Long,
}

#[derive(Clone)]
pub(super) struct Item {
    pub(super) owner: &'static str,
    pub(super) path: &'static str,
    pub(super) kind: ItemKind,
    pub(super) readers: Vec<&'static str>,
}

/// Who puts versions of the shared item. They read nothing, so what they write is behind no wall.
pub(super) const WRITERS: [&str; 2] = ["h1", "h3"];
/// The prefix of every document's name. Its bytes begin with its name, so they have it too.
pub(super) const DOCUMENT: &str = "doc";

pub(super) fn items(random: &mut fastrand::Rng) -> Vec<Item> {
    let item = |(owner, path, kind)| {
        let mut readers = READERS.to_vec();
        if matches!(kind, ItemKind::Document | ItemKind::Shared) {
            readers.remove(random.usize(1..READERS.len()));
        }
        let mut item = Item {
            owner,
            path,
            kind,
            readers,
        };
        if item.auditor() != AUDITOR {
            item.readers.push(item.auditor());
        }
        if kind == ItemKind::Shared {
            item.readers.extend(WRITERS);
        }
        item
    };
    let all = [
        ("o1", "doc1", ItemKind::Document),
        ("o1", "doc2", ItemKind::Document),
        ("o2", "doc3", ItemKind::Document),
        ("o2", "doc4", ItemKind::Document),
        ("o2", "shared", ItemKind::Shared),
        ("o2", "metered", ItemKind::Metered),
        ("o1", "left", ItemKind::Dataset("left")),
        ("o2", "right", ItemKind::Dataset("right")),
        ("o1", "long", ItemKind::Long),
    ];
    all.map(item).into()
}

impl Item {
    pub(super) fn name(&self) -> String {
        format!("{}/{}", full_name(self.owner), self.path)
    }

    /// Who reads it back at the end. The readers may by then be out of quota, or behind a wall.
    pub(super) fn auditor(&self) -> &'static str {
        match self.kind {
            ItemKind::Metered => "h2",
            ItemKind::Dataset(_) => self.owner,
            _ => AUDITOR,
        }
    }

    pub(super) fn size(&self) -> usize {
        match self.kind {
            ItemKind::Document | ItemKind::Shared => 70_000,
            ItemKind::Metered | ItemKind::Dataset(_) => 10_000,
            ItemKind::Long => 3_000_000,
        }
    }

    /// Two and a half gets for each reader.
    pub(super) fn quota(&self) -> Option<u64> {
        (self.kind == ItemKind::Metered).then(|| self.size() as u64 * 5 / 2)
    }

    pub(super) fn dataset(&self) -> Option<&'static str> {
        match self.kind {
            ItemKind::Dataset(name) => Some(name),
            _ => None,
        }
    }

    pub(super) fn policy(&self) -> String {
        let more = match self.quota() {
            Some(bytes) => format!("limit {} KB per 36500d by subject", bytes / 1000),
            None if self.kind == ItemKind::Shared => {
                format!("permit put when subject.name in {WRITERS:?}")
            }
            None => String::new(),
        };
        format!(
            "access {{ permit get when subject.name in {:?} {more} }} placement {{ permit }}",
            self.readers
        )
    }
}
