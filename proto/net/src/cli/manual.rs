//! Shell completions and manual pages, made from a program's own arguments.

use std::path::PathBuf;

use phera_wire::Result;

use super::terminal::{self, Done, Globals};
use crate::disk::{IoContext, Program};

#[derive(clap::Subcommand)]
pub enum Manual {
    /// Print the script that completes this program's commands in a shell
    #[command(after_help = examples("completions bash > completions.bash"))]
    Completions { shell: clap_complete::Shell },
    /// Write a manual page for each of this program's commands
    #[command(after_help = examples("manual ~/.local/share/man/man1"))]
    Manual {
        /// The folder to write them in
        #[arg(value_name = "FOLDER")]
        folder: PathBuf,
    },
}

/// All three programs share these commands.
fn examples(arguments: &str) -> String {
    let programs = [Program::Node, Program::Supernode, Program::Testnet];
    let lines = programs.map(|program| format!("\n  {} {arguments}", program.name()));
    format!("Examples:{}", lines.concat())
}

impl Manual {
    pub fn run<Cli: clap::CommandFactory>(self, globals: &Globals) -> Result<u8> {
        let mut command = Cli::command();
        match self {
            Self::Completions { shell } => {
                let (name, mut script) = (command.get_name().to_owned(), Vec::new());
                clap_complete::generate(shell, &mut command, name, &mut script);
                let script = String::from_utf8_lossy(&script);
                terminal::print(&match globals.json {
                    true => serde_json::json!({ "script": script }).to_string(),
                    false => script.into_owned(),
                })
                .map(|()| 0)
            }
            Self::Manual { folder } => {
                std::fs::create_dir_all(&folder).at("create", &folder)?;
                clap_mangen::generate_to(command, &folder).at("write in", &folder)?;
                globals.show(&Done::saying(format_args!(
                    "wrote the manual pages in {}",
                    folder.display()
                )))
            }
        }
    }
}
