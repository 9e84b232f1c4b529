//! What the built-in guests share.
#![no_std]
