//! What interrupted gets have fetched, kept so that they can go on.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use phera_wire::{
    Digest, Error, ErrorKind, ItemName, Label, Layout, Manifest, MemberName, Result, codec,
    random_bytes,
};
use serde::{Deserialize, Serialize};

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
    is_folder: bool,
    asker: Asker,
}

#[derive(PartialEq, Serialize, Deserialize)]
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

    /// The workspace of this person's get of this version, on the disk of the folder `near`.
    pub(crate) fn resume(
        &self,
        want: &Want,
        manifest: &Manifest,
        near: Option<&Path>,
    ) -> Result<Workspace> {
        let asker = self.asker(want);
        let name = match &asker.card {
            None => manifest.blob().0,
            Some(card) => Digest::of("phera/1/partial", &(manifest.blob(), card)),
        };
        let workspace = self.partials.claim(&name.to_string(), near)?;
        let note = Note {
            item: manifest.item.clone(),
            version: manifest.version,
            is_folder: matches!(manifest.layout, Layout::Folder { .. }),
            asker,
        };
        let _or_it_goes_with_age = fs::write(workspace.folder().join(NOTE), codec::encode(&note));
        Ok(workspace)
    }

    /// A workspace that nothing will resume.
    pub(crate) fn temporary(&self) -> Result<Workspace> {
        let name = format!("reading-{}", Digest(random_bytes()));
        let workspace = self.partials.claim(&name, None)?;
        workspace.abandon();
        Ok(workspace)
    }

    /// Deletes what this person has of an item, if `error` says that it is removed or withdrawn.
    pub(crate) fn discard_if_refused(&self, want: &Want, error: &Error) {
        if !matches!(error.kind, ErrorKind::Denied | ErrorKind::NotFound) {
            return;
        }
        // A name that was not found may have led into a folder that is hidden now.
        let above = std::iter::successors(want.item.parent(), ItemName::parent);
        let folders: Vec<_> = above
            .filter(|_| error.kind == ErrorKind::NotFound)
            .collect();
        for (name, note) in self.notes_of(want) {
            if (note.item == want.item || note.is_folder && folders.contains(&note.item))
                && want.version.is_none_or(|number| number == note.version)
            {
                self.partials.discard(&name);
            }
        }
    }

    /// The versions of the item that this person has begun to get.
    pub(crate) fn versions(&self, want: &Want) -> Vec<u64> {
        let notes = self.notes_of(want).map(|(_, note)| note);
        notes
            .filter(|it| it.item == want.item)
            .map(|it| it.version)
            .collect()
    }

    /// The workspaces that were begun with the same card and roles, by name.
    fn notes_of(&self, want: &Want) -> impl Iterator<Item = (String, Note)> {
        let asker = self.asker(want);
        self.partials.folders().filter_map(move |(name, folder)| {
            let note: Note = codec::decode(&fs::read(folder.join(NOTE)).ok()?).ok()?;
            let is_same = (note.asker.card.as_ref().map(|it| &it.0), &note.asker.roles)
                == (asker.card.as_ref().map(|it| &it.0), &asker.roles);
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
