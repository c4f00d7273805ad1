//! Users' own files, terminals and slips.

mod member_lists;
mod schemas;
mod secrets;
mod slips;
mod values;
