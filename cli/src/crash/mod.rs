//! Reports of what went wrong in a guest.
