//! Member lists as spreadsheets save them.
