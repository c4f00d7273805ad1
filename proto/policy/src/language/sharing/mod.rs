//! Sharing an item by name: adding and removing named rules in the text of its policy.
//!
//! The rest of the text stays byte for byte, and a new rule goes where it takes nothing from anyone.
//! The rules use only what the first release can read.
//!
//! ```
//! use phera_policy::sharing::{Fallback, Share, Who, share, unshare};
//!
//! let (owner, bob) = (Who::member("alice", "unimi"), Who::member("bob", "vu"));
//! let (own, fallback) = ("access { permit get when subject.org == owner.org }", Fallback::Node(""));
//! let shared = share(own, fallback, &owner, &[Share::with(bob.clone())])?.text;
//! assert!(shared.contains(r#"permit "shared with bob@vu" get when"#));
//! assert_eq!(unshare(&shared, fallback, &[bob])?.text, own);
//! # Ok::<(), phera_policy::sharing::Refusal>(())
//! ```

mod adopt;
mod edit;
mod end;
mod fit;
mod rule;
mod source;
mod who;

pub use self::adopt::Fallback;
pub use self::edit::{Edited, has_outdated_default, share, shares, unshare};
pub use self::end::End;
pub use self::rule::{Share, SharedRule};
pub use self::source::Refusal;
pub use self::who::Who;
