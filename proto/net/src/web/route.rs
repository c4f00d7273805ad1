//! Where an operation of the API is.

pub(super) const PREFIX: &str = "/api/v1";

/// A method, a path under the prefix, and what it does. A `GET` changes nothing, and takes its
/// arguments from the query; a `POST` takes them as a JSON object.
#[derive(Clone, Copy)]
pub struct Route {
    pub(super) is_post: bool,
    pub(super) path: &'static str,
    pub(super) summary: &'static str,
}

impl Route {
    pub fn get(path: &'static str, summary: &'static str) -> Self {
        Self {
            is_post: false,
            path,
            summary,
        }
    }

    pub fn post(path: &'static str, summary: &'static str) -> Self {
        Self {
            is_post: true,
            ..Self::get(path, summary)
        }
    }
}
