//! Enrolling and amending many members at once: all of them, or none.

use std::collections::{BTreeSet, HashMap};

use std::time::Duration;

use phera_wire::{Attrs, Error, Key, Label, MemberName, Profile, Result};
use serde::{Deserialize, Serialize};

use super::registrar::Registrar;
use crate::reports::ImportStep;
use crate::state::InviteTerms;

const MAX_FAULTS_NAMED: usize = 50;

/// One row of a file.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Entrant {
    /// As a spreadsheet numbers it.
    pub(crate) row: u64,
    pub(crate) name: MemberName,
    pub(crate) attrs: Attrs,
    /// Absent if the file has no column for them.
    pub(crate) roles: Option<BTreeSet<Label>>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Roster {
    /// The attributes that the file has a column for. An empty cell removes one; others are kept.
    pub(crate) columns: BTreeSet<String>,
    pub(crate) entrants: Vec<Entrant>,
    /// The rows that could not be read.
    pub(crate) faults: Vec<(u64, String)>,
}

impl Registrar<'_> {
    /// What each row calls for, or else every reason why the file cannot be applied.
    pub(super) fn plan_import(&self, roster: &Roster) -> Result<Vec<(ImportStep, Profile)>> {
        let (mut plan, mut faults) = (Vec::new(), roster.faults.clone());
        let (mut rows, invited) = (HashMap::new(), self.invited());
        for entrant in &roster.entrants {
            let step = match rows.insert(&entrant.name, entrant.row) {
                Some(earlier) => Err(Error::bad_input(format_args!(
                    "{} is in row {earlier} too",
                    entrant.name
                ))),
                None => self.step(
                    entrant,
                    &roster.columns,
                    invited.get(&entrant.name).copied(),
                ),
            };
            match step {
                Ok(step) => plan.push(step),
                Err(error) => faults.push((entrant.row, error.message)),
            }
        }
        if faults.is_empty() {
            return Ok(plan);
        }
        faults.sort();
        let named = faults.iter().take(MAX_FAULTS_NAMED);
        let named: String = named
            .map(|(row, why)| format!("\n  row {row}: {why}"))
            .collect();
        Err(Error::bad_input(format_args!(
            "nothing was imported; mend {}, and import the file again:{named}",
            phera_net::terminal::count(faults.len(), "row")
        )))
    }

    fn step(
        &self,
        entrant: &Entrant,
        columns: &BTreeSet<String>,
        invited: Option<&Profile>,
    ) -> Result<(ImportStep, Profile)> {
        let member = self.state.current_member(&entrant.name).ok();
        let earlier = member.map(|member| &member.profile).or(invited);
        let mut profile = earlier.cloned().unwrap_or_else(|| Profile {
            name: entrant.name.clone(),
            attrs: Attrs::default(),
            roles: BTreeSet::new(),
        });
        profile.attrs.0.retain(|name, _| !columns.contains(name));
        profile.attrs.0.extend(entrant.attrs.0.clone());
        profile.roles = entrant.roles.clone().unwrap_or(profile.roles);
        let is_outdated = member.is_some_and(|it| self.state.trust().is_replaced(it));
        if is_outdated && entrant.roles.is_none() {
            self.check_profile_is_newest(&entrant.name)?;
        }
        if earlier == Some(&profile) && !is_outdated {
            return Ok((ImportStep::Keep, profile));
        }
        self.check_may_issue(&profile)?;
        if member.is_some() {
            return Ok((ImportStep::Amend, profile));
        }
        self.check_name_is_free(&profile.name)?;
        Ok((ImportStep::Invite, profile))
    }

    /// `tickets` has one for each step.
    pub(super) fn import(
        &mut self,
        plan: &[(ImportStep, Profile)],
        tickets: &[Key],
        life: Duration,
    ) -> Result<()> {
        let steps = plan.iter().filter(|(step, _)| *step != ImportStep::Keep);
        self.state
            .notices()
            .check_room_for_members(self.state.me(), steps.count())?;
        let invited = plan.iter().filter(|(step, _)| *step == ImportStep::Invite);
        let invited: BTreeSet<_> = invited.map(|(_, profile)| &profile.name).collect();
        self.state
            .discard_invitations(|old| old.used_by.is_none() && invited.contains(&old.name));
        for ((step, profile), ticket) in plan.iter().zip(tickets) {
            match step {
                ImportStep::Invite => {
                    self.invite(*ticket, InviteTerms::Node(profile.clone()), life)?;
                }
                ImportStep::Amend => {
                    drop(self.amend(&profile.name, |old| old.clone_from(profile))?)
                }
                ImportStep::Keep => {}
            }
        }
        Ok(())
    }

    /// The terms of the tickets that can still be used.
    fn invited(&self) -> HashMap<&MemberName, &Profile> {
        let profiles = self.state.invited_profiles(self.now);
        profiles.map(|profile| (&profile.name, profile)).collect()
    }
}
