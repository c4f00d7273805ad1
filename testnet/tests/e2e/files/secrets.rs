//! Backups and cards under a passphrase.
