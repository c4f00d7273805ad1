//! Reports on schemas and previews.

use std::fmt::{self, Display, Formatter};

use phera_net::terminal::{Report, one_line, table};
use phera_wire::{ItemName, Label};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct Schemas {
    pub(crate) schemas: Vec<SchemaRow>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct SchemaRow {
    pub(crate) schema: Label,
    pub(crate) root: String,
    pub(crate) files: Vec<String>,
    pub(crate) instances: usize,
}

impl Display for Schemas {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if self.schemas.is_empty() {
            return f
                .write_str("No schemas yet. `phera-node schema add NAME ROOT.xsd` registers one.");
        }
        let rows = self.schemas.iter().map(|row| {
            let (files, instances) = (row.files.len().to_string(), row.instances.to_string());
            [row.schema.to_string(), row.root.clone(), files, instances]
        });
        table(f, ["SCHEMA", "ROOT", "FILES", "INSTANCES"], rows)
    }
}

impl Report for Schemas {}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Gets {
    Whole,
    View,
    Nothing,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Previewed {
    item: ItemName,
    pub(crate) gets: Gets,
    /// What the rules hide from this reader.
    hidden: Vec<String>,
    refusal: Option<String>,
    /// What could change the answer for a member, and only its real get can tell.
    #[serde(default)]
    pub(crate) unchecked: Vec<String>,
    pub(crate) view: Option<String>,
    /// Where the view was saved, in place of being shown.
    pub(crate) path: Option<String>,
    #[serde(default)]
    pub(crate) warnings: Vec<String>,
}

impl Previewed {
    pub(crate) fn whole(item: ItemName) -> Self {
        Self {
            item,
            gets: Gets::Whole,
            hidden: Vec::new(),
            refusal: None,
            unchecked: Vec::new(),
            view: None,
            path: None,
            warnings: Vec::new(),
        }
    }

    pub(crate) fn view(item: ItemName, hidden: Vec<String>, bytes: &[u8]) -> Self {
        Self {
            gets: Gets::View,
            hidden,
            view: Some(String::from_utf8_lossy(bytes).into_owned()),
            ..Self::whole(item)
        }
    }

    pub(crate) fn refused(item: ItemName, hidden: Vec<String>, why: impl Display) -> Self {
        Self {
            gets: Gets::Nothing,
            hidden,
            refusal: Some(why.to_string()),
            ..Self::whole(item)
        }
    }
}

impl Display for Previewed {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match (self.gets, &self.refusal) {
            (Gets::Whole, _) => writeln!(f, "This reader would get the original of {}.", self.item),
            (_, None) => writeln!(f, "This reader would get a view of {}.", self.item),
            (_, Some(why)) => writeln!(
                f,
                "This reader would be refused {} ({}).",
                self.item,
                one_line(why)
            ),
        }?;
        self.hidden
            .iter()
            .try_for_each(|rule| writeln!(f, "  hidden: {}", one_line(rule)))?;
        (self.unchecked.iter())
            .try_for_each(|it| writeln!(f, "  not checked: {}", one_line(it)))?;
        match (&self.path, &self.view) {
            (Some(path), _) => write!(f, "The view is in {path}."),
            (None, Some(view)) => write!(f, "\n{}", view.replace('\t', "    ")),
            (None, None) => Ok(()),
        }
    }
}

impl Report for Previewed {
    fn warnings(&self) -> Vec<String> {
        self.warnings.clone()
    }
}
