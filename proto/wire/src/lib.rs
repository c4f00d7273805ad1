//! Identities, signed objects, messages and the codec.
