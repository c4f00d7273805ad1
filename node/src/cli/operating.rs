//! Looking after a node: `doctor`, `backup`, `restore` and `rekey`.

use std::path::PathBuf;

use phera_net::Home;
use phera_net::daemon::block_on;
use phera_net::secrets::{Decrypting, Encrypting, Warned};
use phera_net::terminal::Globals;
use phera_wire::Result;

use crate::service::admin;

#[derive(clap::Subcommand)]
pub(super) enum Operating {
    /// Check the clock, reachability, certificates and disk, and say what to do
    #[command(after_help = "Example: phera-node doctor")]
    Doctor,
    /// Save this node's key, state and own items in one file, running or not
    #[command(
        after_help = "Example: phera-node backup alice.backup --passphrase-file passphrase.txt"
    )]
    Backup {
        /// The file to create, or - for standard output
        file: PathBuf,
        /// Leave out the items' bytes, which a restored node then fetches from their replicas
        #[arg(long)]
        no_data: bool,
        #[command(flatten)]
        passphrase: Encrypting,
    },
    /// Set up an empty folder from a backup
    #[command(after_help = "Example: phera-node restore alice.backup")]
    Restore {
        /// The backup, or - for standard input
        file: PathBuf,
        #[command(flatten)]
        passphrase: Decrypting,
    },
    /// Replace a lost or stolen key, and keep this node's items
    #[command(
        after_help = "Example, once an operator has run `revoke alice` and `invite alice`:
  phera-node rekey phera1..."
    )]
    Rekey {
        /// A new ticket for this node's name, or - to read it from standard input
        ticket: String,
    },
}

impl Operating {
    pub(super) fn run(self, home: &Home, globals: &Globals) -> Result<u8> {
        match self {
            Self::Doctor => globals.show(&admin::doctor(home)?),
            Self::Backup {
                file,
                no_data,
                passphrase,
            } => {
                let mut output = passphrase.writer(&file)?;
                let outcome = admin::backup(home, &mut output, !no_data);
                output.show(globals, outcome)
            }
            Self::Restore { file, passphrase } => {
                let mut input = passphrase.reader(&file)?;
                let done = admin::restore(home, &mut input)?;
                globals.show(&Warned::new(done, input.warnings()))
            }
            Self::Rekey { ticket } => globals.show(&block_on(admin::rekey(home, &ticket))?),
        }
    }
}
