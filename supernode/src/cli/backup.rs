//! `backup` and `restore`.

use jiff::Timestamp;
use phera_net::db::Db;
use phera_net::operating::backup::{Snapshot, Unpacked};
use phera_net::operating::doctor::in_service;
use phera_net::secrets::{SecretReader, SecretWriter, Warned};
use phera_net::terminal::{Done, list};
use phera_net::{Clock, Home};
use phera_wire::{Error, Result, Time};

use crate::state::{self, NodeLimits, State, tables};

fn load(home: &Home) -> Result<(Db, State)> {
    let db = Db::open(&home.database_path())?;
    let state = state::load(
        &db,
        home.identity()?.key(),
        NodeLimits::default(),
        Clock::default().now(),
    )?;
    Ok((db, state))
}

pub(super) fn save(home: &Home, output: &mut SecretWriter) -> Result<Warned<Done>> {
    let snapshot = Snapshot::take(home)?;
    // Reading it back shows that it can be restored.
    load(snapshot.home())?;
    let mut done = snapshot.write_to(output, &[])?;
    if home.path("root.key").exists() {
        done += "\nThe root key is not in it; `phera-supernode root-key backup FILE` saves that.";
    }
    let warnings = output.warnings(
        "take this supernode's private key, enrol members and grant access in its name, and read \
         its catalog, ledger and audit trail",
    );
    Ok(Warned::new(Done::saying(done), warnings))
}

pub(super) fn restore(
    home: &Home,
    input: &mut SecretReader,
    all_voters_lost: bool,
) -> Result<Warned<Done>> {
    let unpacked = Unpacked::read_from(home, input)?;
    let (db, mut state) = load(&unpacked.home())?;
    let (me, others): (Vec<_>, Vec<_>) =
        in_service(state.trust()).partition(|known| known.key() == state.me());
    let is_alone = others.is_empty();
    let me = me.first().copied().cloned().ok_or_else(|| {
        Error::denied("that supernode had been retired or revoked; invite a new one instead")
    })?;
    let voters = others.iter().filter(|other| other.voter);
    let voters = list(voters.map(|voter| &voter.name));
    if me.voter && !voters.is_empty() && !all_voters_lost {
        return Err(Error::denied(format_args!(
            "{0} votes with {voters}, and a voter that has forgotten its votes can undo what the \
             ledger has acknowledged; retire {0} from another supernode and invite a new one, or \
             if every voter is lost, restore each with --all-voters-lost",
            me.name
        )));
    }

    if me.voter && voters.is_empty() && !all_voters_lost {
        let restored = tables::RestoredAlone {
            at: Clock::default().now(),
            forgotten_voters: Default::default(),
        };
        state.put_row(&tables::RESTORED_ALONE, &(), &restored);
    }
    // Any of these may have been used or cancelled since.
    state.discard_invitations(|invited| invited.used_by.is_none());
    if is_alone {
        let made = unpacked.made.parse::<Timestamp>().unwrap_or_default();
        state.skip_policy_versions(
            Clock::default()
                .now()
                .distance(Time::from_millis(made.as_millisecond())),
        );
    }
    db.commit(&state.take_journal())?;
    drop(db);
    let made = unpacked.made.clone();
    unpacked.install()?;
    let mut warnings = input.warnings();
    if is_alone {
        warnings.push(format!(
            "only its nodes can tell it what happened after {made}; once they are back, repeat \
             every `revoke`, `amend` and `policy set` that it still lacks"
        ));
    }
    if me.voter {
        warnings.push("the ledger's quotas and walls are back to that time too".into());
    }
    let done = Done::saying(format_args!(
        "restored {} as it was at {made}, without its unused tickets\n\
         Next: phera-supernode run --detach",
        me.name
    ));
    Ok(Warned::new(done, warnings))
}
