//! The libp2p stack and the local control channel that both daemons use.
