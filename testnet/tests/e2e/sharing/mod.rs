//! Everyday sharing: giving access by name, seeing who has it, and looking inside a folder.

mod access;
mod search;
mod share;
mod uploads;

mod reading;
