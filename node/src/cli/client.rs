//! Sending a command to the daemon, and printing its report.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use phera_net::control::{self, Progress};
use phera_net::daemon::block_on;
use phera_net::terminal::{Globals, Report, one_line};
use phera_net::{Home, Program};
use phera_wire::Result;
use serde::de::DeserializeOwned;

use crate::service::control::Command;

const BAR: &str =
    "{msg:20!} {wide_bar} {decimal_bytes}/{decimal_total_bytes} {decimal_bytes_per_sec} {eta}";

pub(super) struct Client<'a>(pub(super) &'a Globals);

impl Client<'_> {
    pub(super) fn home(&self) -> Result<Home> {
        Home::new(Program::Node, self.0.dir.as_deref())
    }

    /// Runs a command in the daemon, with a progress bar if standard error is a terminal.
    pub(super) fn show<R: Report + DeserializeOwned>(&self, command: Command) -> Result<u8> {
        let mut bar = None;
        let draw = |Progress { label, done, total }| {
            let bar: &ProgressBar = bar.get_or_insert_with(|| {
                let style = ProgressStyle::with_template(BAR).expect("the template is valid");
                ProgressBar::new(total)
                    .with_style(style)
                    .with_position(done)
                    .with_finish(ProgressFinish::AndClear)
            });
            bar.set_message(one_line(&label));
            bar.set_length(total);
            bar.set_position(done);
        };
        let report: Result<R> = block_on(control::call_with_progress(&self.home()?, command, draw));
        drop(bar);
        self.0.show(&report?)
    }
}
