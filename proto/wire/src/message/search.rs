//! The calls that carry a search, whose answers have room for the files that match.

use serde::{Deserialize, Serialize};

use super::{Answer, Ask, Deliver, Gathered, Inquiry, MAX_HITS_A_PAGE, Search, Supersedes};
use crate::{Digest, Error, ItemName, MemberName, Result, codec};

const MAX_PATHS: usize = MatchingFiles::MAX_PATHS;
/// For one hit's paths. A full page of hits then fits a frame.
const MAX_PATH_BYTES: usize = 16 << 10;
const MAX_HITS: usize = MAX_HITS_A_PAGE as usize;

impl Search {
    /// What ends a word's beginning: `*`, also in its wide and small forms.
    pub const STARS: [char; 3] = ['*', '\u{ff0a}', '\u{fe61}'];

    /// Whether it asks for the beginning of a word, which the first release takes for a whole one.
    pub fn has_beginnings(&self) -> bool {
        self.words.iter().any(|word| word.contains(Self::STARS))
    }
}

/// The files that match a search, in one version of a folder.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct MatchingFiles {
    pub item: ItemName,
    pub version: u64,
    /// Relative to the item.
    #[serde(deserialize_with = "codec::first::<MAX_PATHS, String, _, _>")]
    pub paths: Vec<String>,
    /// How many files match, with those that `paths` has no room for.
    pub count: u64,
    /// Otherwise `count` is a lower bound.
    pub is_all_counted: bool,
}

impl MatchingFiles {
    /// The most paths that one hit shows.
    pub const MAX_PATHS: usize = 100;

    /// Takes as many of `paths` as there is room for.
    pub fn new(
        item: ItemName,
        version: u64,
        paths: impl IntoIterator<Item = String>,
        count: u64,
    ) -> Self {
        let mut bytes = 0;
        let fits = |path: &String| {
            bytes += path.len();
            bytes <= MAX_PATH_BYTES
        };
        let paths = paths.into_iter().take(MAX_PATHS).take_while(fits).collect();
        Self {
            item,
            version,
            paths,
            count,
            is_all_counted: true,
        }
    }
}

/// [`Inquiry`], answered with the files that match.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct InquiryV2 {
    pub inquiry: Inquiry,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct GatheredV2 {
    pub gathered: Gathered,
    #[serde(deserialize_with = "codec::at_most::<MAX_HITS, MatchingFiles, _, _>")]
    pub files: Vec<MatchingFiles>,
    /// The supernodes that answered, but whose release cannot do what the search asks.
    pub outdated: Vec<MemberName>,
    /// Some supernode's answer [is](AnswerV2::is_cut_short).
    pub is_cut_short: bool,
}

impl GatheredV2 {
    pub fn new(gathered: Gathered, files: Vec<MatchingFiles>, outdated: Vec<MemberName>) -> Self {
        Self {
            gathered,
            files,
            outdated,
            is_cut_short: false,
        }
    }

    /// For a node of the first release, which knows of one way for an answer to be incomplete.
    pub fn into_earlier(mut self, collector: &MemberName) -> Gathered {
        self.gathered.silent.extend(self.outdated);
        (self.gathered.silent).extend(self.is_cut_short.then(|| collector.clone()));
        self.gathered.silent.sort();
        self.gathered
    }
}

/// [`Ask`], answered with the files that match.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct AskV2 {
    pub inquiry: Inquiry,
}

/// [`Deliver`], with the files that match.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DeliverV2 {
    pub id: Digest,
    pub answer: Result<AnswerV2>,
}

/// One supernode's answer.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct AnswerV2 {
    pub answer: Answer,
    #[serde(deserialize_with = "codec::at_most::<MAX_HITS, MatchingFiles, _, _>")]
    pub files: Vec<MatchingFiles>,
    /// Whether that supernode matches the beginnings of words.
    pub knows_beginnings: bool,
    /// It stopped looking through file names that the asker may see, so matches may be missing.
    pub is_cut_short: bool,
}

impl AnswerV2 {
    pub fn new(answer: Answer, files: Vec<MatchingFiles>) -> Self {
        Self {
            answer,
            files,
            knows_beginnings: true,
            is_cut_short: false,
        }
    }

    /// For a supernode of the first release, which would pass a short answer on as complete.
    pub fn into_earlier(self) -> Result<Answer> {
        match self.is_cut_short {
            true => Err(Error::failed(
                "the search needs too much work on file names",
            )),
            false => Ok(self.answer),
        }
    }
}

constructors! {
    InquiryV2 { inquiry: Inquiry }
    AskV2 { inquiry: Inquiry }
    DeliverV2 { id: Digest, answer: Result<AnswerV2> }
}

impl Supersedes for AskV2 {
    type Earlier = Ask;

    fn into_earlier(self) -> Ask {
        Ask(self.inquiry)
    }

    fn from_earlier(answer: Answer) -> AnswerV2 {
        AnswerV2 {
            knows_beginnings: false,
            ..AnswerV2::new(answer, Vec::new())
        }
    }
}

impl Supersedes for DeliverV2 {
    type Earlier = Deliver;

    fn into_earlier(self) -> Deliver {
        Deliver {
            id: self.id,
            answer: self.answer.and_then(AnswerV2::into_earlier),
        }
    }

    fn from_earlier((): ()) {}
}

impl From<Deliver> for DeliverV2 {
    fn from(Deliver { id, answer }: Deliver) -> Self {
        Self::new(id, answer.map(AskV2::from_earlier))
    }
}
