//! `share` and `unshare`: giving and taking back access by name, as rules in the item's policy.

mod remarks;

use std::sync::Arc;

use jiff::tz::TimeZone;
use phera_net::Clock;
use phera_net::terminal::{list, shell_word, unreached_warning};
use phera_policy::review::Outline;
use phera_policy::sharing::{self, Edited, End, Fallback, Refusal, Share, Who};
use phera_policy::{Block, closest, nfc};
use phera_wire::{Error, Item, ItemName, ItemRecord, Label, Layout, MemberName, Result};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::access::AccessService;
use super::directory::{Directory, Party};
use super::review::PolicyReviewer;
use crate::audit::AuditLog;
use crate::catalog::ItemEditor;
use crate::reports::{Reshared, Shares, Unshared};
use crate::state::{SharedState, State};

/// In one command. Each is judged, and has a rule of its own.
const MAX_PARTIES: usize = 256;

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Share")]
pub(crate) struct ShareRequest {
    pub(crate) item: String,
    /// Members, such as `bob@vu`, and whole organisations, such as `@vu`.
    pub(crate) who: Vec<String>,
    /// Only for those of them who hold this role.
    pub(crate) role: Option<Label>,
    /// Also let them write new versions.
    #[serde(default)]
    pub(crate) put: bool,
    /// The last day, such as `2027-03-31`; or an instant, with its offset.
    pub(crate) until: Option<String>,
    /// The time zone of that day, such as `Europe/Rome`. If absent, it is the node's.
    pub(crate) zone: Option<String>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Unshare")]
pub(crate) struct UnshareRequest {
    pub(crate) item: String,
    /// Members, such as `bob@vu`, and whole organisations, such as `@vu`.
    pub(crate) who: Vec<String>,
}

pub(crate) struct SharingService {
    state: Arc<SharedState>,
    editor: Arc<ItemEditor>,
    directory: Arc<Directory>,
    access: Arc<AccessService>,
    reviewer: Arc<PolicyReviewer>,
    audit: Arc<AuditLog>,
    clock: Clock,
}

impl SharingService {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        editor: &Arc<ItemEditor>,
        (directory, access): (&Arc<Directory>, &Arc<AccessService>),
        reviewer: &Arc<PolicyReviewer>,
        audit: &Arc<AuditLog>,
        clock: Clock,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            editor: editor.clone(),
            directory: directory.clone(),
            access: access.clone(),
            reviewer: reviewer.clone(),
            audit: audit.clone(),
            clock,
        })
    }

    pub(crate) fn list(&self, item: &str) -> Result<Shares> {
        let rules = sharing::shares(&self.own_item(item)?.record().policy.text);
        let shares = rules.into_iter().map(Into::into).collect();
        Ok(Shares { shares })
    }

    /// Shares with all of them or with none, and returns once that is in force in the network.
    pub(crate) async fn share(&self, request: ShareRequest) -> Result<Reshared> {
        let before = self.own_item(&request.item)?;
        let (name, until) = (before.name(), self.end(&request)?);
        // With no version, nothing could say whether the share would work.
        self.state.read().own_item(name)?;
        let parties = self.parties(&request.who, name.owner()).await?;
        let mut warnings = Vec::from_iter(self.directory.check(&parties).await?);
        if let Some(role) = &request.role {
            warnings.extend(self.reviewer.review_role(role).await);
        }
        let shares = Vec::from_iter(parties.iter().map(|party| {
            let mut share = Share::with(who(party));
            share.role = request.role.as_ref().map(Label::to_string);
            (share.put, share.until) = (request.put, until.clone());
            share
        }));
        let owner = who(&Party::Member(name.owner().clone()));
        let edit =
            |text: &str, fallback: Fallback<'_>| sharing::share(text, fallback, &owner, &shares);
        let detail = shares.iter().map(|it| format!("{it} {}", it.extent()));
        let (after, mut report) = self.change("share", name, list(detail), edit).await?;
        if after.is_shared() && !before.is_shared() {
            report.changes.push(
                "since others can write it, you too need a supernode in reach to publish it".into(),
            );
        }
        let record = after.record();
        let has_own = self
            .state
            .read()
            .trust
            .rules(&record.policy)
            .written(Block::Access)
            .is_some();
        let schema = deciding_schema(&self.state.read(), &record).filter(|_| !has_own);
        for (party, share) in parties.iter().zip(&shares) {
            let judged = self.access.judge(&after, party).await.map_err(unjudged)?;
            warnings.extend(remarks::on_share(
                (party, share),
                &judged,
                schema,
                self.clock.now(),
            ));
        }
        report.warnings.extend(warnings);
        Ok(report)
    }

    pub(crate) async fn unshare(&self, request: UnshareRequest) -> Result<Unshared> {
        let before = self.own_item(&request.item)?;
        let name = before.name();
        let parties = self.parties(&request.who, name.owner()).await?;
        // Whoever has a share is known, even after leaving the network.
        let shared = sharing::shares(&before.record().policy.text);
        let mut others = parties.clone();
        others.retain(|party| shared.iter().all(|it| it.share.who != who(party)));
        let mut warnings = Vec::new();
        if !others.is_empty() {
            warnings.extend(self.directory.check(&others).await?);
        }
        let whom = Vec::from_iter(parties.iter().map(who));
        let edit = |text: &str, fallback: Fallback<'_>| sharing::unshare(text, fallback, &whom);
        let (after, mut change) = self.change("unshare", name, list(&whom), edit).await?;
        let mut still = Vec::new();
        for party in &parties {
            let judged = self.access.judge(&after, party).await.map_err(unjudged)?;
            if let Some((permitted, warning)) = remarks::on_unshare(name, party, &judged) {
                still.push(permitted);
                warnings.push(warning);
            }
        }
        if after.latest().is_none() {
            warnings.push(format!(
                "{name} has no version, so nobody can get it; after the next `publish`, `phera-node \
                 access` says whom its other rules permit"
            ));
        }
        change.warnings.extend(warnings);
        Ok(Unshared { change, still })
    }

    /// Edits the policy, and returns the item as it then is.
    async fn change(
        &self,
        action: &str,
        name: &ItemName,
        detail: String,
        edit: impl FnOnce(&str, Fallback<'_>) -> Result<Edited, Refusal>,
    ) -> Result<(Arc<Item>, Reshared)> {
        let mut edited = Edited::default();
        let rewriting = self.editor.rewrite_policy(name, |state, record| {
            edited = edit(&record.policy.text, fallback(state, record))
                .map_err(|why| Error::bad_input(format_args!("{name} is left as it was: {why}")))?;
            Ok(edited.text.clone())
        });
        let (typed, detail) = (name.to_string(), Some(detail));
        let outcome = (self
            .audit
            .record_change(action, Some(&typed), detail, rewriting))
        .await;
        // One that could not be announced is saved all the same, and a second try would have less to say.
        let (item, unreached) = outcome.map_err(|mut error| {
            for said in edited.changes.iter().chain(&edited.warnings) {
                error
                    .message
                    .extend(error.is_transient().then(|| format!("\n{said}")));
            }
            error
        })?;
        let report = Reshared {
            item: name.clone(),
            version: item.revision(),
            changes: edited.changes,
            warnings: [edited.warnings, unreached_warning(&unreached)].concat(),
            unreached,
        };
        Ok((item, report))
    }

    fn own_item(&self, typed: &str) -> Result<Arc<Item>> {
        let (name, state) = (self.state.item_name(typed)?, self.state.read());
        let owner = name.owner();
        if owner != state.me.name() {
            return Err(Error::denied(format_args!(
                "only {owner} can say whom {name} is shared with; ask {owner} to do so"
            )));
        }
        let missing = match state.own_record(&name) {
            Ok(row) => return Ok(row.item.clone()),
            Err(missing) => missing,
        };
        let is_folder = |name: &ItemName| {
            (state.own_latest(name)).is_ok_and(|it| matches!(it.layout, Layout::Folder { .. }))
        };
        let mut parents = std::iter::successors(name.parent(), ItemName::parent);
        if let Some(folder) = parents.find(is_folder) {
            return Err(Error::bad_input(format_args!(
                "{name} is a path in the folder {folder}, which is shared as a whole; name {}, or \
                 `publish` that part as an item of its own",
                shell_word(folder.path())
            )));
        }
        let published = state.own_items().map(|row| row.item.name().path());
        let next = match closest(name.path(), published) {
            Some(meant) => format!("did you mean {meant}?"),
            None => "a file must be published before it is shared".into(),
        };
        Err(Error::new(missing.kind, format_args!("{missing}; {next}")))
    }

    async fn parties(&self, typed: &[String], me: &MemberName) -> Result<Vec<Party>> {
        if !(1..=MAX_PARTIES).contains(&typed.len()) {
            return Err(Error::bad_input(format_args!(
                "name between 1 and {MAX_PARTIES} members or organisations, such as bob@vu or @vu"
            )));
        }
        let mut parties = Vec::new();
        for text in typed {
            let party = match text.parse() {
                Ok(party) => party,
                Err(error) => return Err(self.with_spelling(error, text).await),
            };
            if party == Party::Member(me.clone()) {
                return Err(Error::bad_input(format_args!(
                    "{me} is you, the owner, whose own access sharing never changes; leave that name out"
                )));
            }
            parties.extend((!parties.contains(&party)).then_some(party));
        }
        Ok(parties)
    }

    /// Adds the members and the organisation that a bare name could stand for.
    async fn with_spelling(&self, mut error: Error, bare: &str) -> Error {
        let (found, bare) = (
            self.directory.search(bare, None).await,
            nfc(bare).to_lowercase(),
        );
        let organisations = found.organisations.iter().map(|org| format!("@{org}"));
        let is_meant = |name: &String| {
            let first_part = name.split('@').find(|part| !part.is_empty());
            first_part.is_some_and(|part| part.to_lowercase() == bare)
        };
        let meant = found.members.iter().cloned().chain(organisations);
        let meant = Vec::from_iter(meant.filter(is_meant));
        if !meant.is_empty() {
            error.message += &format!("; did you mean {}?", meant.join(" or "));
        }
        error
    }

    fn end(&self, request: &ShareRequest) -> Result<Option<End>> {
        let Some(text) = &request.until else {
            return Ok(None);
        };
        let end = End::parse(text, request.zone.as_deref(), &TimeZone::system());
        let (end, now) = (end.map_err(Error::bad_input)?, self.clock.now());
        match end.has_passed(now.timestamp()) {
            false => Ok(Some(end)),
            true => Err(Error::bad_input(format_args!(
                "{end} is in the past, since it is now {now}; give a later day, or `unshare` to end a \
                 share now"
            ))),
        }
    }
}

fn who(party: &Party) -> Who {
    match party {
        Party::Member(MemberName { name, org }) => Who::member(name.as_str(), org.as_str()),
        Party::Organisation(org) => Who::organisation(org.as_str()),
    }
}

fn unjudged(error: Error) -> Error {
    error.context("the change is in force, but this node cannot tell whom the other rules permit")
}

/// The item's schema, if that has an `access` block.
fn deciding_schema<'a>(state: &State, record: &'a ItemRecord) -> Option<&'a Label> {
    let schema = record.schema.as_ref()?;
    let rules = state.trust.rules(&schema.policy);
    rules.written(Block::Access).map(|_| &schema.name)
}

fn fallback<'a>(state: &'a State, record: &'a ItemRecord) -> Fallback<'a> {
    let node = &state.policy.claim.policy.text;
    let has_access = state.policy.rules.written(Block::Access).is_some();
    match deciding_schema(state, record) {
        Some(schema) => Fallback::Schema(schema.as_str()),
        None if has_access && Outline::of(node).is_xacml() => Fallback::NodeInXacml,
        None => Fallback::Node(node),
    }
}
