//! Schemas and documents as their publishers write them.
