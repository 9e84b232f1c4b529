//! The model.
#![no_std]
