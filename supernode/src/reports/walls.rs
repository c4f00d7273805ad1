//! What `walls` prints: the sets, or the two matrices.

use std::collections::BTreeMap;
use std::fmt::{self, Display, Formatter};

use phera_net::terminal::{Report, list, one_line, table};
use phera_wire::message::{AllWalls, Wall};
use schemars::JsonSchema;
use serde::{Serialize, Serializer};
use serde_json::{Value, json};

pub(crate) struct WallsReport {
    pub(crate) walls: AllWalls,
    pub(crate) as_matrices: bool,
}

impl WallsReport {
    fn subjects(&self) -> impl Iterator<Item = (String, &Wall)> {
        self.walls
            .subjects
            .iter()
            .map(|(name, wall)| (name.to_string(), wall))
    }

    fn datasets(&self) -> impl Iterator<Item = (String, &Wall)> {
        self.walls
            .datasets
            .iter()
            .map(|(name, wall)| (name.clone(), wall))
    }

    /// For each dataset: 1 if it is inside the wall, 0 if it is barred, and else -1.
    fn cells(&self, wall: &Wall) -> impl Iterator<Item = (&String, i8)> {
        let cell = |dataset| {
            if wall.inside.contains(dataset) {
                1
            } else {
                i8::from(wall.barred.contains(dataset)) - 1
            }
        };
        self.walls
            .datasets
            .keys()
            .map(move |dataset| (dataset, cell(dataset)))
    }

    fn write_matrix<'a>(
        &self,
        f: &mut Formatter<'_>,
        title: &str,
        rows: impl Iterator<Item = (String, &'a Wall)>,
    ) -> fmt::Result {
        let names: Vec<_> = self
            .walls
            .datasets
            .keys()
            .map(|name| format!("{:>2}", one_line(name)))
            .collect();
        let line = |wall| {
            let cells = self
                .cells(wall)
                .zip(&names)
                .map(|((_, cell), name)| format!("{cell:>0$}", name.chars().count()));
            cells.collect::<Vec<_>>().join("  ")
        };
        table(
            f,
            [title, &names.join("  ")],
            rows.map(|(name, wall)| [name, line(wall)]),
        )
    }
}

/// The report as JSON.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Walls")]
pub(crate) struct WallsShape {
    /// Each has the lists `granted` and `denied`, and as a matrix its `row` of 1, 0 and -1.
    subjects: BTreeMap<String, Value>,
    /// Each has the lists `allied` and `conflict`, and as a matrix its `row`.
    datasets: BTreeMap<String, Value>,
    /// Each has `item`, `version`, `time` and `cleared`.
    sanitised: Vec<Value>,
}

impl From<&WallsReport> for WallsShape {
    fn from(report: &WallsReport) -> Self {
        let shown = |[inside, barred]: [&str; 2], (name, wall): (String, &Wall)| {
            let mut sets = json!({ inside: wall.inside, barred: wall.barred });
            if report.as_matrices {
                sets["row"] = json!(report.cells(wall).collect::<BTreeMap<_, _>>());
            }
            (name, sets)
        };
        let sanitised = report.walls.sanitised.iter().map(|record| {
            json!({ "item": record.item, "version": record.version, "time": record.time.to_string(), "cleared": record.cleared })
        });
        Self {
            subjects: report
                .subjects()
                .map(|row| shown(["granted", "denied"], row))
                .collect(),
            datasets: report
                .datasets()
                .map(|row| shown(["allied", "conflict"], row))
                .collect(),
            sanitised: sanitised.collect(),
        }
    }
}

impl Serialize for WallsReport {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        WallsShape::from(self).serialize(serializer)
    }
}

impl Display for WallsReport {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if self.walls.datasets.is_empty() && self.walls.subjects.is_empty() {
            return f.write_str("The network policy declares no dataset, so there are no walls.");
        }
        if self.as_matrices {
            self.write_matrix(f, "SUBJECT", self.subjects())?;
            writeln!(f)?;
            self.write_matrix(f, "DATASET", self.datasets())?;
            return writeln!(f, "\n1: inside the wall   0: barred   -1: neither");
        }
        let sets = |(name, wall): (String, &Wall)| [name, list(&wall.inside), list(&wall.barred)];
        table(
            f,
            ["SUBJECT", "GRANTED", "DENIED"],
            self.subjects().map(sets),
        )?;
        writeln!(f)?;
        table(
            f,
            ["DATASET", "ALLIED", "CONFLICT"],
            self.datasets().map(sets),
        )?;
        if self.walls.sanitised.is_empty() {
            return Ok(());
        }
        writeln!(f)?;
        let records = self.walls.sanitised.iter();
        let rows = records.map(|it| {
            [
                it.item.to_string(),
                it.version.to_string(),
                it.time.to_string(),
                list(&it.cleared),
            ]
        });
        table(f, ["SANITISED", "VERSION", "WHEN", "CLEARED OF"], rows)
    }
}

impl Report for WallsReport {}
