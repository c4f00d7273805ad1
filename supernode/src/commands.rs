//! What the command line can ask of the running supernode.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use phera_net::Period;
use phera_net::control::{Meter, Service, to_value};
use phera_net::terminal::{list, pairs};
use phera_wire::message::{Health, Op, Outcome, ReadTrail, TrailCursor, TrailFilter};
use phera_wire::{
    Attrs, Dismissal, Error, Key, Label, Listing, Member, MemberName, Notice, Profile, Result, Time,
};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::cards::{CardCommand, vet};
use crate::daemon::Daemon;
use crate::import::Roster;
use crate::keeper::Shortfalls;
use crate::ledger::unexpected;
use crate::peers::Status as LinkStatus;
use crate::registrar::Terms;
use crate::reports::{Done, LedgerReport, MemberRow, Members, Queries, Status, SupernodeRow};
use crate::state::State;

#[derive(Serialize, Deserialize)]
pub(crate) enum Command {
    Status,
    Members,
    Doctor,
    Repairs,
    Overview,
    Ledger,
    Walls,
    /// Replies with the ticket's expiry.
    Invite {
        ticket: Key,
        terms: Terms,
        life: Option<Period>,
    },
    Amend {
        member: MemberName,
        change: Change,
    },
    Revoke(MemberName),
    KeysOf(MemberName),
    /// Notices that the root key signed. Replies with whom they have not reached.
    Post(Vec<Notice>),
    /// Replies with the plan and with whom it has not reached. Without tickets it is a dry run.
    Import {
        roster: Roster,
        tickets: Option<Vec<Key>>,
        life: Option<Period>,
    },
    Card(CardCommand),
    Switches,
    Throw {
        name: String,
        is_on: bool,
    },
    /// Replies with the bulletin for the root to sign.
    Switching {
        name: String,
        is_on: bool,
    },
    /// One page of the audit trail. Start from the default cursor.
    Trail {
        filter: TrailFilter,
        cursor: TrailCursor,
    },
    Reconcile {
        filter: TrailFilter,
        cursor: TrailCursor,
    },
    VerifyTrail,
}

/// What the root key's holder needs to know in order to sign.
#[derive(Serialize, Deserialize)]
pub(crate) struct Overview {
    pub(crate) root: Key,
    pub(crate) me: Key,
    /// Those that have not been dismissed.
    pub(crate) supernodes: Vec<Listing>,
    pub(crate) retired: Vec<(MemberName, Key)>,
    pub(crate) policy_version: u64,
    pub(crate) now: Time,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Change {
    pub(crate) set: Attrs,
    pub(crate) unset: Vec<String>,
    pub(crate) add_roles: Vec<Label>,
    pub(crate) drop_roles: Vec<Label>,
}

impl Change {
    pub(crate) fn new(
        set: &[String],
        unset: &[String],
        add_roles: Vec<Label>,
        drop_roles: Vec<Label>,
    ) -> Result<Self> {
        Ok(Self {
            set: Attrs::from_pairs(set)?,
            unset: unset
                .iter()
                .map(|name| phera_policy::nfc(name).into())
                .collect(),
            add_roles,
            drop_roles,
        })
    }

    fn apply(&self, profile: &mut Profile) {
        profile.attrs.0.retain(|name, _| !self.unset.contains(name));
        profile.attrs.0.extend(self.set.0.clone());
        profile.roles.retain(|role| !self.drop_roles.contains(role));
        profile.roles.extend(self.add_roles.iter().cloned());
    }
}

impl std::fmt::Display for Change {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let parts = [
            ("set", pairs(&self.set.to_json())),
            ("unset", list(&self.unset)),
            ("add roles", list(&self.add_roles)),
            ("drop roles", list(&self.drop_roles)),
        ];
        let made = parts.into_iter().filter(|(_, what)| !what.is_empty());
        let made: Vec<_> = made.map(|(verb, what)| format!("{verb} {what}")).collect();
        f.write_str(&made.join("; "))
    }
}

pub(crate) fn thrown(switch: &str, is_on: bool) -> String {
    format!(
        "the switch {switch:?} is {}",
        if is_on { "on" } else { "off" }
    )
}

impl Service for Daemon {
    type Command = Command;

    async fn handle(self: Arc<Self>, command: Command, _: Meter) -> Result<Value> {
        let changes = self.changes_of(&command);
        if changes.is_empty() {
            return self.run(command).await;
        }
        // A change runs to its end, and is recorded, even if its command is interrupted.
        let changing = async move {
            let outcome = self.clone().run(command).await;
            self.record_changes(changes, &outcome);
            outcome
        };
        tokio::spawn(changing).await.map_err(Error::failed)?
    }

    fn close(&self) {
        Daemon::close(self);
    }
}

impl Daemon {
    async fn run(self: Arc<Self>, command: Command) -> Result<Value> {
        match command {
            Command::Status => to_value(self.status()),
            Command::Doctor => to_value(self.diagnose().await),
            Command::Repairs => to_value(Shortfalls {
                items: self.keeper.shortfalls(),
            }),
            Command::Members => to_value(self.members()),
            Command::Ledger => to_value(self.ledger_report().await?),
            Command::Walls => match self.transact(Op::Walls).await? {
                Outcome::Walls(walls) => to_value(walls),
                other => unexpected(other),
            },
            Command::Overview => to_value(self.overview()),
            Command::Invite {
                ticket,
                terms,
                life,
            } => {
                let life = life.unwrap_or(self.settings.ticket_life).0;
                let expires = self.register(|registrar| registrar.invite(ticket, terms, life))?;
                self.save().and_then(|()| to_value(expires))
            }
            Command::Amend { member, change } => {
                self.register(|registrar| {
                    registrar.amend(&member, |profile| change.apply(profile))
                })?;
                to_value(Done {
                    done: format!("{member} has a new credential"),
                    version: None,
                    unreached: self.enact().await?,
                })
            }
            Command::Revoke(member) => {
                self.register(|registrar| registrar.revoke(&member))?;
                to_value(Done {
                    done: format!("{member} is revoked"),
                    version: None,
                    unreached: self.enact().await?,
                })
            }
            Command::KeysOf(name) => to_value(
                self.state()
                    .board
                    .members_named(&name)
                    .map(|member| member.key)
                    .collect::<Vec<_>>(),
            ),
            Command::Post(notices) => {
                self.update(|state, now| {
                    notices.iter().try_for_each(|notice| {
                        if let Notice::NetworkPolicy(signed) = notice {
                            let document = signed.unverified()?.policy.parse()?;
                            state.check_separations(document.roles(), now)?;
                        }
                        state.learn(notice, now)?;
                        match notice {
                            Notice::Bulletin(it) => {
                                vet::check_stands(&state.trust, &it.bulletin.unverified()?)
                            }
                            _ => Ok(()),
                        }
                    })
                })?;
                let unreached = self.enact().await?;
                if self.state().trust.supernodes().count() > 1
                    && notices
                        .iter()
                        .any(|notice| matches!(notice, Notice::Supernode(_)))
                {
                    self.await_voters().await;
                }
                to_value(unreached)
            }
            Command::Import {
                roster,
                tickets,
                life,
            } => {
                let life = life.unwrap_or(self.settings.ticket_life).0;
                to_value(self.import(&roster, tickets, life).await?)
            }
            Command::Card(command) => self.run_card_command(command).await,
            Command::Switches => to_value(self.switches()),
            Command::Switching { name, is_on } => to_value(self.switching(name, is_on)?),
            Command::Throw { name, is_on } => {
                let done = thrown(&name, is_on);
                self.throw(name, is_on)?;
                to_value(Done {
                    done,
                    version: None,
                    unreached: self.enact().await?,
                })
            }
            Command::Trail { filter, cursor } => to_value(
                self.read_trail(&ReadTrail {
                    filter,
                    cursor,
                    owner: None,
                })
                .await?,
            ),
            Command::Reconcile { filter, cursor } => {
                to_value(self.reconcile(filter, cursor).await?)
            }
            Command::VerifyTrail => to_value(self.verify_trail().await?),
        }
    }

    /// Saves and spreads a change. Others are told even if it cannot be saved here.
    pub(crate) async fn enact(&self) -> Result<Vec<MemberName>> {
        let saved = self.save();
        let unreached = self.spread().await;
        saved.map(|()| unreached)
    }

    async fn ledger_report(&self) -> Result<LedgerReport> {
        let Health {
            leader,
            voters,
            rows,
            log_entries,
        } = self.ledger_health().await?;
        let trust = &self.state().trust;
        let name = |key: Key| {
            trust
                .known_supernode(key)
                .map_or_else(|| key.to_string(), |known| known.name.to_string())
        };
        let mut voters: Vec<_> = voters.into_iter().map(name).collect();
        voters.sort();
        Ok(LedgerReport {
            leader: name(leader),
            voters,
            rows,
            log_entries,
        })
    }

    fn overview(&self) -> Overview {
        let state = self.state();
        let trust = &state.trust;
        let remaining = trust
            .supernodes()
            .filter(|known| trust.dismissal(known.key()).is_none());
        Overview {
            root: trust.root(),
            me: state.me,
            supernodes: remaining
                .filter_map(|known| trust.listing(known.key()))
                .collect(),
            retired: trust
                .supernodes()
                .filter(|known| trust.dismissal(known.key()) == Some(Dismissal::Retired))
                .map(|known| (known.name.clone(), known.key()))
                .collect(),
            policy_version: state.trust.policy_version(),
            now: self.now(),
        }
    }

    pub(crate) fn warnings(&self) -> Vec<String> {
        let (state, now) = (self.state(), self.now());
        let standing = state
            .trust
            .supernode(state.me, now)
            .map(drop)
            .and_then(|()| self.check_in_touch(now));
        let expiring = state
            .trust
            .active_supernodes(now)
            .filter_map(|known| known.expiry_warning(now));
        standing
            .err()
            .map(|error| error.message)
            .into_iter()
            .chain(expiring)
            .collect()
    }

    fn status(&self) -> Status {
        let (warnings, state, now) = (self.warnings(), self.state(), self.now());
        let trust = &state.trust;
        let row = |known: &Arc<phera_wire::Supernode>| {
            let link = self.peers.get(known.key()).map(|link| link.status());
            let (status, cause) = match (trust.dismissal(known.key()), link) {
                (Some(Dismissal::Retired), _) => ("retired", None),
                (Some(Dismissal::Revoked), _) => ("revoked", None),
                (None, _) if now >= known.expires => ("expired", None),
                (None, Some(LinkStatus::Down { cause, .. })) => ("down", Some(cause)),
                (None, _) => ("up", None),
            };
            SupernodeRow {
                member: known.name.clone(),
                key: known.key().to_string(),
                status: status.into(),
                cause,
                voter: known.voter,
                vouches_for: known.vouching.orgs.iter().cloned().collect(),
                expires: known.expires.to_string(),
            }
        };
        let mut supernodes: Vec<_> = trust.supernodes().map(row).collect();
        supernodes.sort_by(|a, b| a.member.cmp(&b.member));
        Status {
            member: self.name.clone(),
            network: trust.known_supernode(state.me).map(|me| me.network.clone()),
            fingerprint: trust.network().to_string(),
            pid: std::process::id(),
            addresses: trust.addresses(state.me).to_vec(),
            nodes: state
                .nodes
                .iter()
                .filter(|(_, node)| node.is_live())
                .count(),
            items: state.content.len(),
            items_under_repair: self.keeper.unsettled(),
            policy_version: state.trust.policy_version(),
            queries: Queries {
                from_nodes: self.router.from_nodes.load(Ordering::Relaxed),
                by_gossip: self.router.by_gossip.load(Ordering::Relaxed),
                by_request: self.router.by_request.load(Ordering::Relaxed),
            },
            supernodes,
            warnings,
            links: self.door.links(),
        }
    }

    fn members(&self) -> Members {
        let (state, now) = (self.state(), self.now());
        let mut members: Vec<_> = state
            .board
            .members()
            .map(|member| member_row(&state, member, now))
            .collect();
        for invitation in state
            .invitations
            .values()
            .filter(|invited| invited.used_by.is_none() && now < invited.expires)
        {
            if let Terms::Node(profile) = &invitation.terms {
                members.push(MemberRow::new(profile, "invited", invitation.expires));
            }
        }
        members.sort_by(|a, b| a.member.cmp(&b.member));
        Members { members }
    }
}

fn member_row(state: &State, member: &Member, now: Time) -> MemberRow {
    let status = match state.nodes.get(member.key) {
        _ if state.trust.check_not_revoked(member).is_err() => "revoked",
        _ if now.since(member.expires) > Duration::ZERO => "expired",
        _ if state.trust.is_suspended(member.name()) => "suspended",
        Some(node) if node.is_live() => "online",
        Some(_) => "offline",
        None if state.attachment(member.key).is_some() => "elsewhere",
        None => "enrolled",
    };
    let attached_to = state
        .attachment(member.key)
        .and_then(|at| state.trust.known_supernode(at.supernode));
    MemberRow {
        key: Some(member.key.to_string()),
        supernode: attached_to.map(|supernode| supernode.name.clone()),
        holds: state
            .trust
            .roles()
            .held(member.attributes())
            .into_iter()
            .collect(),
        issuer: Some(member.issuer().name.clone()),
        ..MemberRow::new(&member.profile, status, member.expires)
    }
}
