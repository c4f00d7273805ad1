//! The phera node: content store, transfer, enforcement and command line.
