//! The phera supernode: query evaluator, content manager and policy manager.
