//! Releases, their features, and the features that a policy requires of whoever enforces it.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::{Arc, LazyLock};

use phera_policy::Document;
use serde::{Deserialize, Serialize};

use crate::{Claim, Error, Key, Result, Time, codec};

/// What this release can do that the first could not. A name is never removed or reused.
const FEATURES: [&str; 3] = [
    // It reads each notice of a page on its own, and skips the kinds that it does not know.
    "extensible-notices",
    // It understands `needs`, and keeps items away from members that lack a required feature.
    "policy-requirements",
    // It loads XACML that strays from the standard in the ways that the manual lists.
    "xacml-departures",
];
const MAX_FEATURES: usize = 256;
const MAX_NAME_BYTES: usize = 64;

/// What a member runs. Decisions read the features; the version is for people.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Stated")]
pub struct ReleaseInfo {
    version: String,
    features: BTreeSet<String>,
}

/// A release as a peer states it, before its names are checked.
#[derive(Deserialize)]
struct Stated {
    version: String,
    #[serde(deserialize_with = "codec::at_most::<MAX_FEATURES, String, _, _>")]
    features: BTreeSet<String>,
}

impl ReleaseInfo {
    /// Both the version and the features are made of letters, digits, `.`, `+` and `-`.
    pub fn new<S: Into<String>>(
        version: impl Into<String>,
        features: impl IntoIterator<Item = S>,
    ) -> Result<Self> {
        let features = features.into_iter().map(Into::into).collect();
        let version = version.into();
        Stated { version, features }.try_into()
    }

    /// The release of this program.
    pub fn current() -> &'static Arc<Self> {
        static CURRENT: LazyLock<Arc<ReleaseInfo>> = LazyLock::new(|| {
            Arc::new(ReleaseInfo {
                version: env!("CARGO_PKG_VERSION").into(),
                features: FEATURES.map(String::from).into(),
            })
        });
        &CURRENT
    }

    /// 0.1.0, which cannot say what it runs. A member that lacks the calls for that is taken for it.
    pub fn first() -> &'static Arc<Self> {
        static FIRST: LazyLock<Arc<ReleaseInfo>> = LazyLock::new(|| {
            Arc::new(ReleaseInfo {
                version: "0.1.0".into(),
                features: BTreeSet::new(),
            })
        });
        &FIRST
    }

    pub fn version(&self) -> &str {
        &self.version
    }

    pub fn features(&self) -> &BTreeSet<String> {
        &self.features
    }

    /// Whether `who`, which runs this release, has the features that are known to be `required`.
    /// For a policy that cannot be read here none are known, so check that first.
    pub fn check(&self, required: &Requirements, who: impl fmt::Display) -> Result<()> {
        match self.lacks(required) {
            None => Ok(()),
            Some(lacking) => Err(Error::denied(format_args!(
                "{who} runs phera {self}, which lacks {lacking}; upgrade it"
            ))),
        }
    }

    /// Such as `the feature "a"`.
    fn lacks(&self, required: &Requirements) -> Option<String> {
        let lacking = required
            .features()
            .filter(|it| !self.features.contains(*it));
        let lacking: Vec<_> = lacking.map(|name| format!("{name:?}")).collect();
        match &lacking[..] {
            [] => None,
            [one] => Some(format!("the feature {one}")),
            several => Some(format!("the features {}", several.join(", "))),
        }
    }
}

impl fmt::Display for ReleaseInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.version)
    }
}

impl TryFrom<Stated> for ReleaseInfo {
    type Error = Error;

    fn try_from(Stated { version, features }: Stated) -> Result<Self> {
        let is_plain = |name: &String| {
            let fits = |byte: u8| byte.is_ascii_alphanumeric() || b".+-".contains(&byte);
            (1..=MAX_NAME_BYTES).contains(&name.len()) && name.bytes().all(fits)
        };
        if features.len() > MAX_FEATURES || !features.iter().chain([&version]).all(is_plain) {
            return Err(Error::bad_input(format_args!(
                "a release has at most {MAX_FEATURES} features, and each name is up to \
                 {MAX_NAME_BYTES} letters, digits, dots and signs"
            )));
        }
        Ok(Self { version, features })
    }
}

/// What one or more policies require of the members that enforce them. Cheap to clone.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Requirements {
    features: Option<Arc<BTreeSet<String>>>,
    /// This release cannot read one of the policies, and so does not know all that it requires.
    is_unreadable: bool,
}

impl Requirements {
    pub fn of(document: &Document) -> Self {
        Self::named(document.required_features().clone())
    }

    pub(crate) fn named(features: BTreeSet<String>) -> Self {
        Self::new(features, false)
    }

    pub(crate) fn unreadable() -> Self {
        Self::new(BTreeSet::new(), true)
    }

    pub(crate) fn all_of<const N: usize>(each: [&Self; N]) -> Self {
        let features = each.iter().flat_map(|it| it.features()).map(String::from);
        Self::new(features.collect(), each.iter().any(|it| it.is_unreadable))
    }

    fn new(features: BTreeSet<String>, is_unreadable: bool) -> Self {
        Self {
            features: (!features.is_empty()).then(|| Arc::new(features)),
            is_unreadable,
        }
    }

    pub fn features(&self) -> impl Iterator<Item = &str> {
        self.features
            .iter()
            .flat_map(|all| all.iter().map(String::as_str))
    }

    /// Whether every release meets them.
    pub fn is_empty(&self) -> bool {
        self.features.is_none()
    }

    /// For a policy's author: whether this release has each feature that the policy names.
    pub fn check_known(&self) -> Result<()> {
        let here = ReleaseInfo::current();
        match here.lacks(self) {
            None => Ok(()),
            Some(lacking) => Err(Error::bad_input(format_args!(
                "the policy requires {lacking}, and phera {here} has only {}; check the spelling, \
                 or upgrade phera",
                FEATURES.join(", ")
            ))),
        }
    }

    /// Whether this release can read the policies. The error goes to readers, so it quotes none.
    pub fn check_readable(&self) -> Result<()> {
        match self.is_unreadable {
            false => Ok(()),
            true => Err(Error::denied(format_args!(
                "this member runs phera {}, which cannot read the owner's policy; upgrade it",
                ReleaseInfo::current()
            ))),
        }
    }
}

/// Signed by a supernode: when I last met this member, it ran that release. It is shown to
/// operators, and decides no grant or placement.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ReleaseReport {
    pub member: Key,
    pub release: Arc<ReleaseInfo>,
    pub observed: Time,
}

impl ReleaseReport {
    pub fn new(member: Key, release: Arc<ReleaseInfo>, observed: Time) -> Self {
        Self {
            member,
            release,
            observed,
        }
    }
}

impl Claim for ReleaseReport {
    const PURPOSE: &'static str = "release report";
}
