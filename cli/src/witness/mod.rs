//! The host's side of the witness.
