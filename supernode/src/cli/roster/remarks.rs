//! The warnings about a member list. What is wrong with a whole column is said once.

use phera_net::terminal::count;

const MAX_SHOWN: usize = 50;

#[derive(Default)]
pub(super) struct Remarks {
    general: Vec<String>,
    of_rows: Vec<Remark>,
}

struct Remark {
    topic: String,
    row: u64,
    text: String,
    more_rows: usize,
}

impl Remarks {
    pub(super) fn add_general(&mut self, text: String) {
        if !self.general.contains(&text) {
            self.general.push(text);
        }
    }

    pub(super) fn extend_general(&mut self, text: Option<String>) {
        text.into_iter().for_each(|text| self.add_general(text));
    }

    /// Of the rows with one topic, the first is quoted and the others are counted.
    pub(super) fn add(&mut self, topic: String, row: u64, text: String) {
        match self.of_rows.iter_mut().find(|it| it.topic == topic) {
            Some(earlier) => earlier.more_rows += 1,
            None => self.of_rows.push(Remark {
                topic,
                row,
                text,
                more_rows: 0,
            }),
        }
    }

    pub(super) fn add_alone(&mut self, row: u64, text: String) {
        self.add(text.clone(), row, text);
    }

    pub(super) fn into_warnings(mut self) -> Vec<String> {
        self.of_rows.sort_by_key(|it| it.row);
        let of_rows = self.of_rows.into_iter().map(
            |Remark {
                 row,
                 text,
                 more_rows,
                 ..
             }| match more_rows {
                0 => format!("row {row}: {text}"),
                more => format!("row {row}, and {more} more: {text}"),
            },
        );
        let mut warnings: Vec<_> = self.general.into_iter().chain(of_rows).collect();
        let left_out = warnings.drain(MAX_SHOWN.min(warnings.len())..).count();
        if left_out > 0 {
            warnings.push(format!("and {}", count(left_out, "more warning")));
        }
        warnings
    }
}
