//! Proofs of the model's properties, for every size.
