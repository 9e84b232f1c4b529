//! What a guest gets when it is built for a machine that it cannot run on.

/// Names the guest's main function. For this target, it is an error that names the right one.
#[macro_export]
macro_rules! entry {
    ($($anything:tt)*) => {
        compile_error!(
            "a Tabique guest runs on bare metal: build it with \
             `--target aarch64-unknown-none-softfloat`, or with `tabique run DIR`"
        );
    };
}

// To fail here spares the guest an error for each name that it imports.
#[cfg(feature = "bare-metal-only")]
entry!();
