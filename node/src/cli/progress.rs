//! Showing how far a command is: as a bar on a terminal, or as plain lines for a log.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use phera_net::control::Progress;
use phera_net::terminal::{note, one_line, size};

const BAR: &str =
    "{msg:20!} {wide_bar} {decimal_bytes}/{decimal_total_bytes} {decimal_bytes_per_sec} {eta}";
const LINE_INTERVAL: Duration = Duration::from_secs(2);

pub(super) enum ProgressDisplay {
    /// It is drawn only if standard error is a terminal.
    Bar(Option<ProgressBar>),
    Lines(mpsc::Sender<Progress>, JoinHandle<()>),
}

impl ProgressDisplay {
    pub(super) fn new(as_lines: bool) -> Self {
        if !as_lines {
            return Self::Bar(None);
        }
        let (sender, updates) = mpsc::channel();
        Self::Lines(sender, std::thread::spawn(move || write_lines(&updates)))
    }

    pub(super) fn update(&mut self, progress: Progress) {
        match self {
            Self::Lines(sender, _) => drop(sender.send(progress)),
            Self::Bar(bar) => {
                let bar = bar.get_or_insert_with(|| {
                    let style = ProgressStyle::with_template(BAR).expect("the template is valid");
                    ProgressBar::new(progress.total)
                        .with_style(style)
                        .with_position(progress.done)
                        .with_finish(ProgressFinish::AndClear)
                });
                bar.set_message(one_line(&progress.label));
                bar.set_length(progress.total);
                bar.set_position(progress.done);
            }
        }
    }

    /// Nothing more is written once this returns.
    pub(super) fn finish(self) {
        if let Self::Lines(sender, writer) = self {
            drop(sender);
            let _nothing_to_tell = writer.join();
        }
    }
}

/// Writes a line when a stage begins, and then at each interval, so that a stall shows too.
fn write_lines(updates: &mpsc::Receiver<Progress>) {
    let (mut shown, mut latest, mut shown_at) = (None::<Progress>, None, Instant::now());
    loop {
        match updates.recv_timeout(LINE_INTERVAL.saturating_sub(shown_at.elapsed())) {
            Ok(progress) => latest = Some(progress),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return,
        }
        let same_stage = shown.as_ref().zip(latest.as_ref());
        let same_stage =
            same_stage.filter(|(was, is)| (&was.label, was.total) == (&is.label, is.total));
        let elapsed = shown_at.elapsed();
        if same_stage.is_none() || elapsed >= LINE_INTERVAL {
            let moved = same_stage.map(|(was, is)| is.done.saturating_sub(was.done));
            let rate = moved.map(|bytes| (bytes as f64 / elapsed.as_secs_f64()) as u64);
            note(
                latest
                    .as_ref()
                    .map_or_else(|| "preparing".into(), |it| line(it, rate)),
            );
            (shown, shown_at) = (latest.clone(), Instant::now());
        }
    }
}

fn line(Progress { label, done, total }: &Progress, bytes_a_second: Option<u64>) -> String {
    let share = (u128::from(*done) * 100).checked_div(u128::from(*total));
    let of_total = share.map(|percent| format!(" of {} ({percent}%)", size(*total)));
    let rate = bytes_a_second.map(|rate| format!(", {}/s", size(rate)));
    let [of_total, rate] = [of_total, rate].map(Option::unwrap_or_default);
    format!("{}: {}{of_total}{rate}", one_line(label), size(*done))
}
