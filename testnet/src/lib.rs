//! Local phera networks: launcher, scenarios and benchmarks.
