//! Users' own files, terminals and slips.

mod member_lists;
mod own_files;
mod real_folders;
mod replacing;
mod schemas;
mod secrets;
mod slips;
mod streams;
mod values;
