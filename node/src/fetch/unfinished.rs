//! What interrupted gets have fetched, kept so that they can go on.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use phera_wire::message::Part;
use phera_wire::{
    BlobId, Digest, Error, ErrorKind, ItemName, Label, Layout, Manifest, MemberName, Result, codec,
};
use serde::{Deserialize, Serialize};

use super::partial_file::usage_file;
use super::want::Want;
use crate::state::SharedState;
use crate::store::{Partials, Workspace};

const NOTE: &str = "wanted";

/// Keyed by version and by *person*: what one card's borrower has paid for is not another's.
pub(crate) struct UnfinishedGets {
    state: Arc<SharedState>,
    partials: Arc<Partials>,
}

/// What a workspace is for, so that it can be found when a refusal names no version.
#[derive(Serialize, Deserialize)]
struct Note {
    item: ItemName,
    version: u64,
    blob: BlobId,
    is_folder: bool,
    is_view: bool,
    asker: Asker,
}

/// An earlier get of an item, which may no longer be permitted.
pub(crate) struct Unfinished {
    workspace: String,
    /// It names the version, and the roles that were active.
    pub(crate) want: Want,
    pub(crate) blob: BlobId,
    pub(crate) is_view: bool,
}

#[derive(Serialize, Deserialize)]
struct Asker {
    /// The card that is shown, and its borrower.
    card: Option<(MemberName, Option<MemberName>)>,
    roles: Vec<Label>,
}

impl UnfinishedGets {
    pub(crate) fn new(state: &Arc<SharedState>, partials: &Arc<Partials>) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            partials: partials.clone(),
        })
    }

    /// The workspace of this person's get of this version, into the folder `near`.
    pub(crate) fn resume(
        &self,
        want: &Want,
        manifest: &Manifest,
        is_view: bool,
        near: Option<&Path>,
    ) -> Result<Workspace> {
        let asker = self.asker(want);
        let shared = match &asker.card {
            None => manifest.blob().0,
            Some(card) => Digest::of("phera/1/partial", &(manifest.blob(), card)),
        };
        // Gets of a folder's parts share one workspace, unless they have run at the same time.
        let part = want.part.as_ref().map(Part::digest);
        let own = Digest::of("phera/1/partial part", &(shared, part)).to_string();
        // Nor may a part take the staging folder of another get away from its destination.
        let would_displace = want.part.is_some()
            && self
                .partials
                .is_kept_elsewhere_than(&shared.to_string(), near)
            && !usage_file(&self.partials.path(&shared.to_string()), want).exists();
        let workspace = match self.partials.has(&own) || would_displace {
            true => None,
            false => {
                Some(self.partials.claim(&shared.to_string())?).filter(Workspace::is_resumable)
            }
        };
        let workspace = workspace.map_or_else(|| self.partials.claim(&own), Ok)?;
        let note = Note {
            item: manifest.item.clone(),
            version: manifest.version,
            blob: manifest.blob(),
            is_folder: matches!(manifest.layout, Layout::Folder { .. }),
            is_view,
            asker,
        };
        let _or_it_goes_with_age = fs::write(workspace.folder().join(NOTE), codec::encode(&note));
        Ok(workspace)
    }

    /// Deletes what this person has of an item, if `error` says that it is removed or withdrawn.
    pub(crate) fn discard_if_refused(&self, want: &Want, error: &Error) {
        // An offline host speaks only for its own copy.
        let is_gone = error.kind == ErrorKind::NotFound && want.offline_host.is_none();
        if error.kind != ErrorKind::Denied && !is_gone {
            return;
        }
        // A name that was not found may have led into a folder that is hidden now.
        let above = std::iter::successors(want.item.parent(), ItemName::parent);
        let folders: Vec<_> = above
            .filter(|_| error.kind == ErrorKind::NotFound)
            .collect();
        for (name, note) in self.notes_of(want) {
            if (note.item == want.item || note.is_folder && folders.contains(&note.item))
                && note.asker.roles == want.acting_as.roles
                && want.version.is_none_or(|number| number == note.version)
            {
                self.partials.discard(&name);
            }
        }
    }

    /// What this person has begun to get of the item, in any roles.
    pub(crate) fn of(&self, want: &Want) -> Vec<Unfinished> {
        let unfinished = |(workspace, note): (String, Note)| {
            let mut want = want.clone();
            (want.version, want.acting_as.roles) = (Some(note.version), note.asker.roles);
            Unfinished {
                workspace,
                want,
                blob: note.blob,
                is_view: note.is_view,
            }
        };
        let notes = self.notes_of(want).filter(|(_, it)| it.item == want.item);
        notes.map(unfinished).collect()
    }

    /// For when a wall refuses one version. Only the ledger could say whether it bars the others too.
    pub(crate) fn discard_all(&self, want: &Want) {
        self.of(want).iter().for_each(|it| self.discard(it));
    }

    /// It stays if another get is using it.
    pub(crate) fn discard(&self, unfinished: &Unfinished) {
        self.partials.discard(&unfinished.workspace);
    }

    /// The workspaces that were begun with the same card, or with none, by name.
    fn notes_of(&self, want: &Want) -> impl Iterator<Item = (String, Note)> {
        let card = self.asker(want).card.map(|it| it.0);
        self.partials.folders().filter_map(move |(name, folder)| {
            let note: Note = codec::decode(&fs::read(folder.join(NOTE)).ok()?).ok()?;
            let is_same = note.asker.card.as_ref().map(|it| &it.0) == card.as_ref();
            is_same.then_some((name, note))
        })
    }

    fn asker(&self, want: &Want) -> Asker {
        let papers = want.acting_as.card.as_ref().map(|file| &file.papers);
        let card = papers.and_then(|it| Some(it.card.peek().ok()?.into_name()));
        let borrower =
            |card: &MemberName| Some(self.state.read().trust.card(card)?.borrower?.name.clone());
        Asker {
            card: card.map(|card| (card.clone(), borrower(&card))),
            roles: want.acting_as.roles.clone(),
        }
    }
}
