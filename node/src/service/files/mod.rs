//! The user's files and streams as sources and sinks. No other part of the service opens one.
//!
//! A command runs this in its own process, so that files are read and made as its user.

mod chain;
mod examine;
mod exclusions;
mod load;
mod not_kept;
mod paths;
mod permissions;
mod private;
mod save;
mod staging;
mod streams;
mod unpack;
mod walk;

pub(crate) use self::load::PathSource;
pub(crate) use self::paths::{GetToPath, PreviewPath, PublishPath, PutPath, UserFiles};
pub(crate) use self::save::PathSink;
pub(crate) use self::streams::{Stream, StreamSource};
pub(crate) use crate::views::{check_rules as check_view_rules, gather as read_schema};
