//! Numbers, durations and instants keep their meaning.
