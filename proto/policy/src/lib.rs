//! The policy language, its evaluator and its index.
