//! The adapter from the user's paths to sources and sinks. No other part of the service opens a
//! file of the user's.

mod load;
mod paths;
mod save;
mod stamp;
mod unpack;

pub(crate) use self::paths::{GetToPath, PreviewPath, PublishPath, PutPath, UserFiles};
pub(crate) use crate::views::{check_rules as check_view_rules, gather as read_schema};
