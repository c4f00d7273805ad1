//! The policy language, XACML, their evaluator and its index. No I/O, no clock.
//!
//! A [`Source`] is parsed into a [`Document`], which holds one [`Policy`] for each [`Block`] that
//! it mentions. Whatever it was written in, a policy has one core form and one evaluator.
//!
//! ```
//! use phera_policy::{Action, Attributes, Block, Document, Request, Source};
//!
//! let source = Source::from_file_bytes(br#"access { permit get when subject.org == "vu" }"#)?;
//! let document = Document::parse(&source)?;
//! let access = document.block(Block::Access).unwrap();
//!
//! let reader = Attributes::from_iter([("org", "vu".into())]);
//! let now = "2026-03-01T12:00:00Z".parse()?;
//! assert!(access.permits(&Request::new(Action::Get, now).subject(&reader)));
//! assert!(!access.permits(&Request::new(Action::Put, now).subject(&reader)));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod block;
mod datatype;
mod diagnostic;
mod document;
mod filter;
mod index;
mod interner;
mod json;
mod language;
mod logic;
mod model;
mod number;
mod outcome;
mod policy;
mod request;
mod request_file;
pub mod residual;
pub mod review;
pub mod roles;
pub mod strategy;
mod suggest;
mod text;
pub mod usage;
mod value;
pub mod view;
mod xacml;

pub use block::Block;
pub use datatype::Typed;
pub use diagnostic::{LoadError, Warning};
pub use document::{Document, Source};
pub use filter::Filter;
pub use index::{Index, IndexSize, Verdict, Verdicts};
pub use json::JsonValueError;
pub use language::sharing;
pub use logic::Fixed;
pub use number::{InexactNumber, exact_number};
pub use outcome::{Decision, Duty, Outcome, RuleRef, Status};
pub use policy::Policy;
pub use request::{Action, Attributes, Entity, Request};
pub use request_file::RequestFile;
pub use suggest::{UnknownName, closest, loosely, misspelling_of};
pub use text::{TextError, decode_text, nfc};
pub use value::Value;
pub use xacml::RequestAttribute;
