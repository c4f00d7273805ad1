//! What an operator does to either daemon besides running it.

pub mod backup;
pub mod doctor;
pub mod manual;
