//! Slips in policies that succeed, and what the command says of them.
