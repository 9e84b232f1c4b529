//! Hypervisor.
#![no_std]
