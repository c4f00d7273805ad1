//! The wire's bytes, pinned and fed with noise, and the rules of trust.

mod bulletins;
mod card_samples;
mod cast;
mod fixtures;
mod gate_samples;
mod growth;
mod ledger_samples;
mod packing;
mod properties;
mod search_samples;
mod trust;
mod view_samples;
