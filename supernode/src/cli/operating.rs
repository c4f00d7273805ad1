//! Looking after a supernode: `doctor`, `repairs`, and backups of it and of the root key.

use std::path::{Path, PathBuf};

use phera_net::daemon::block_on;
use phera_net::secrets::{Decrypting, Encrypting};
use phera_net::terminal::Globals;
use phera_net::{Home, control};
use phera_wire::Result;

use super::{backup, doctor, root_key};
use crate::daemon::Command;
use crate::reports::Shortfalls;

#[derive(clap::Subcommand)]
pub(super) enum Operating {
    /// Check the clock, reachability, certificates, ledger and disk, and say what to do
    #[command(after_help = "Example: phera-supernode doctor")]
    Doctor,
    /// List the items that this supernode has found short of replicas
    #[command(after_help = "Example: phera-supernode repairs")]
    Repairs,
    /// Save this supernode's key and state in one file, running or not; the root key is left out
    #[command(
        after_help = "Example: phera-supernode backup sn1.backup --passphrase-file passphrase.txt"
    )]
    Backup(Saving),
    /// Set up an empty folder from a backup
    #[command(after_help = "Example: phera-supernode restore sn1.backup")]
    Restore {
        #[command(flatten)]
        from: Restoring,
        /// Restore one of several voters, which is safe only if all of them are being restored
        #[arg(long)]
        all_voters_lost: bool,
    },
    /// Back up or restore the network's root key
    #[command(
        subcommand,
        after_help = "Example: phera-supernode root-key backup root-key.txt"
    )]
    RootKey(RootKey),
}

#[derive(clap::Subcommand)]
pub(super) enum RootKey {
    /// Write the root key as a short text, which can be printed and typed in again
    #[command(after_help = "Example: phera-supernode root-key backup /media/safe/root-key.txt")]
    Backup(Saving),
    /// Check such a text, and put the key back
    #[command(after_help = "Example: phera-supernode root-key restore /media/safe/root-key.txt")]
    Restore(Restoring),
}

#[derive(clap::Args)]
pub(super) struct Saving {
    /// The file to create, or - for standard output
    file: PathBuf,
    #[command(flatten)]
    passphrase: Encrypting,
}

#[derive(clap::Args)]
pub(super) struct Restoring {
    /// The backup, or - for standard input
    file: PathBuf,
    #[command(flatten)]
    passphrase: Decrypting,
}

impl Operating {
    pub(super) fn run(self, home: &Home, root_key: &Path, globals: &Globals) -> Result<u8> {
        match self {
            Self::Doctor => globals.show(&doctor::diagnose(home)?),
            Self::Repairs => {
                let asking = control::call::<Shortfalls>(home, Command::Repairs);
                globals.show(&block_on(asking)?)
            }
            Self::Backup(to) => {
                let mut output = to.passphrase.writer(&to.file)?;
                let outcome = backup::save(home, &mut output);
                output.show(globals, outcome)
            }
            Self::Restore {
                from,
                all_voters_lost,
            } => {
                let mut input = from.passphrase.reader(&from.file)?;
                globals.show(&backup::restore(home, &mut input, all_voters_lost)?)
            }
            Self::RootKey(RootKey::Backup(to)) => {
                let mut output = to.passphrase.writer(&to.file)?;
                let outcome = root_key::save(root_key, &mut output);
                output.show(globals, outcome)
            }
            Self::RootKey(RootKey::Restore(from)) => {
                let mut input = from.passphrase.reader(&from.file)?;
                globals.show(&root_key::restore(home, root_key, &mut input)?)
            }
        }
    }
}
