//! The commands that both daemons have, and how any command reports.

pub(crate) mod audit;
pub(crate) mod doctor;
pub mod manual;
pub(crate) mod paths;
pub(crate) mod run;
pub(crate) mod secrets;
pub(crate) mod terminal;

mod export;
mod help;
#[cfg(test)]
mod tests;
