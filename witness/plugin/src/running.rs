//! Which processor a callback is for.
//!
//! Under `-icount`, one thread runs all the processors, and they share translated code. QEMU 10 then
//! gives each callback the number of the processor that *translated* the code. Its thread-local
//! variable `current_cpu` has the one that runs it.

use std::ffi::{c_char, c_uint, c_void};
use std::sync::OnceLock;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::{self, ThreadId};

use tabique_witness::MAX_CPUS;

unsafe extern "C" {
    fn dlsym(library: *mut c_void, name: *const c_char) -> *mut c_void;
}
/// `RTLD_DEFAULT`.
const ANY_LIBRARY: isize = if cfg!(target_vendor = "apple") { -2 } else { 0 };

/// The thread of the processor that started first.
static FIRST_THREAD: OnceLock<ThreadId> = OnceLock::new();
/// The address of that thread's `current_cpu`, once a second processor has started on it.
static SHARED: OnceLock<usize> = OnceLock::new();
/// What `current_cpu` holds for each processor.
static VALUES: [AtomicUsize; MAX_CPUS] = [const { AtomicUsize::new(0) }; MAX_CPUS];

/// The processor `number` is starting, on this thread.
pub fn started(number: c_uint) -> Result<(), &'static str> {
    // SAFETY: the name is a string. For a thread-local, the result is this thread's.
    let variable = unsafe { dlsym(ANY_LIBRARY as *mut c_void, c"current_cpu".as_ptr()) };
    // SAFETY: if QEMU has it, it is a pointer.
    let value = unsafe { variable.cast::<usize>().as_ref() }.copied().unwrap_or(0);
    let is_known = VALUES.iter().any(|other| other.load(Relaxed) == value);
    VALUES[number as usize].store(value, Relaxed);

    let thread = thread::current().id();
    if FIRST_THREAD.set(thread).is_err() && FIRST_THREAD.get() == Some(&thread) {
        if is_known {
            return Err("with --icount, this build of QEMU does not say which processor runs");
        }
        SHARED.get_or_init(|| variable.expose_provenance());
    }
    Ok(())
}

/// The processor that runs, in a callback to which QEMU has given the number `said`.
#[inline]
pub fn number(said: c_uint) -> c_uint {
    let Some(&address) = SHARED.get() else { return said };
    // SAFETY: every callback comes on the one thread whose variable this is.
    let current = unsafe { *std::ptr::with_exposed_provenance::<usize>(address) };
    let place = VALUES.iter().position(|value| value.load(Relaxed) == current);
    place.expect("a processor starts before it runs") as c_uint
}
