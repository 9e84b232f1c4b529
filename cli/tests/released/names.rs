//! The released libraries' names, each used so that a change that would break a program fails here.

use {tabique_abi as abi, tabique_explore as explore, tabique_model as model};

/// An exhaustive `match`, with every field of every variant.
macro_rules! enums {
    ($($($path:ident)::+ $(<$T:ty>)? { $($variants:tt)+ })+) => {
        $(const _: () = {
            use $($path)::+ as Enum;
            enums!(@match Enum $(<$T>)?, { $($variants)+ });
        };)+
    };
    (@match $Type:ty, { $($Variant:ident $({ $($field:ident),+ })? $(( $($blank:tt),+ ))?),+ $(,)? }) => {
        let _ = |it: $Type| match it {
            $(Enum::$Variant $({ $($field: _),+ })? $(( $($blank),+ ))? => {})+
        };
    };
}

/// A pattern with every field, and no `..`.
macro_rules! structs {
    ($($Type:path { $($field:ident),+ $(,)? })+) => {
        $(const _: () = {
            use $Type as Struct;
            let _ = |Struct { $($field: _),+ }| ();
        };)+
    };
}

/// Constants and functions, of a module or a type.
macro_rules! items {
    ($($Owner:path { $($item:ident),+ $(,)? })+) => {
        $(const _: fn() = || {
            use $Owner as Owner;
            $(let _ = Owner::$item;)+
        };)+
    };
}

/// As `enums`, for those whose numbers and names are in files and registers.
macro_rules! numbered {
    ($($Type:path { $($Variant:ident = $number:literal $name:literal),+ $(,)? })+) => {
        #[test]
        fn numbers_and_names_are_as_released() {
            $({
                use $Type as Enum;
                let released = |it: Enum| match it { $(Enum::$Variant => ($number, $name),)+ };
                Enum::ALL.iter().for_each(|it| assert_eq!((*it as u64, it.name()), released(*it)));
            })+
        }
    };
}

numbered! {
    abi::Kind { Untrusted = 0 "untrusted", Trusted = 1 "trusted", Unmodified = 2 "unmodified" }
    abi::Switch { Flush = 0 "flush", Tagged = 1 "tagged" }
    abi::Error {
        InvalidVadd = 1 "invalid-vadd", WrongPageType = 2 "wrong-page-type",
        NoAccessVaOs = 3 "no-access-va-os", NoAccessVaHyp = 4 "no-access-va-hyp",
        OsNonWaiting = 5 "os-non-waiting", OsNonRunning = 6 "os-non-running",
        PendingHcall = 7 "pending-hcall", InvalidPadd = 8 "invalid-padd",
        PaddInUse = 9 "padd-in-use", VaddInUse = 10 "vadd-in-use", PageInUse = 11 "page-in-use",
        OutOfMemory = 12 "out-of-memory", WrongTrust = 13 "wrong-trust",
        WrongHcall = 14 "wrong-hcall", UnknownOs = 15 "unknown-os", InvalidMadd = 16 "invalid-madd",
        BadArgument = 17 "bad-argument",
    }
    abi::call::PageType { Rw = 0 "rw", Pt = 1 "pt" }
    abi::step::Operation {
        New = 0 "new", Del = 1 "del", Lswitch = 2 "lswitch", Pin = 3 "pin", Unpin = 4 "unpin",
        Read = 5 "read", Write = 6 "write", Exit = 7 "exit", HyperNew = 8 "hyper new",
        HyperDel = 9 "hyper del", HyperRead = 10 "hyper read", HyperWrite = 11 "hyper write",
    }
    abi::bundle::Audit { Off = 0 "off", Incremental = 1 "incremental", Full = 2 "full" }
    abi::ending::Access {
        Read = 0 "read", Write = 1 "write", Fetch = 2 "instruction fetch", Walk = 3 "table walk",
    }
    abi::ending::MmuRegister {
        Sctlr = 0 "SCTLR_EL1", Ttbr0 = 1 "TTBR0_EL1", Ttbr1 = 2 "TTBR1_EL1", Tcr = 3 "TCR_EL1",
        Mair = 4 "MAIR_EL1", Amair = 5 "AMAIR_EL1",
    }
}

enums! {
    abi::call::Call {
        New { va, pa, flags }, Del { va }, Lswitch { pa }, PagePin { pa, page_type },
        PageUnpin { pa },
    }
    abi::step::Outcome { Done, Value(_), Refused(_), Skipped, Lost }
    abi::bundle::Direction { Free, Script(_), Interactive }
    abi::bundle::Invalid { NotABundle, Format(_), Damaged, NoGuests, Slice, Guest(_, _) }
    abi::ending::Ending { Exited(_), Stopped { pc, cause } }
    abi::ending::Cause {
        Stage2 { access, va, pa, mapped }, MmuRegister(_), BrokeCondition { error, address },
        ExceptionLoop, TimeLimit, HardwareError(_),
    }
    abi::ending::Verdict { Finished { free_at_start, free_at_end }, Refused, Violation, Panicked }
    abi::stream::Record {
        Log { error, text }, Console { guest, bytes }, Ended { guest, ending }, Outcome(_), Ready,
        InputTaken { guest }, Done(_), Audit(_),
    }
    abi::stream::AuditRecord { Event(_), Answer(_), Violation(_), Totals { actions, full_audits } }
    abi::stream::Command { Input { guest, bytes }, Step(_), Query(_), Quit }
    abi::stream::Query { Walk { guest, va }, P2m { guest }, Owners, Tlb, Audit }
    abi::trace::Event {
        Ram { start, pages }, Action(_), Owner { ma, pages, guest, role }, Descriptor(_),
        Roots { guest, vmid, asid, stage2, lower, kernel }, Value { ma, value },
        Maintenance { instruction, operand }, ModelTlb(_), ModelCache(_),
        LiveTag { guest, vmid, asid, table }, Audited { full },
    }
    abi::trace::Role { Free, Rw, Pt, Tables, Hypervisor }
    abi::trace::Regime { Lower, Kernel, Stage2, Reserved }
    abi::trace::Change { Added(_), Dropped(_), Emptied }
    model::Request {
        New { va, pa }, Del { va }, Lswitch { pa }, PagePin { pa, page_type }, PageUnpin { pa },
    }
    model::Action {
        Read { va }, Write { va, value }, ReadHyper { va }, WriteHyper { va, value },
        NewTrusted { va, pa }, NewUntrusted { os, va, pa }, NewHyper { va, ma }, DelTrusted { va },
        DelUntrusted { os, va }, DelHyper { va }, LswitchTrusted { pa },
        LswitchUntrusted { os, pa }, PagePinTrusted { pa, page_type, ma },
        PagePinUntrusted { os, pa, page_type, ma }, PageUnpinTrusted { pa },
        PageUnpinUntrusted { os, pa }, Switch { os }, Hcall { request }, RetCtrl, Chmod, Silent,
        Reject { os }, Halt { os },
    }
    model::BootError {
        ZeroSize, TooManyGuests, Overcommitted, NotFree(_), BadPa(_, _), NoFirstTable(_),
    }
    abi::fault::Fault {
        NoTlbiOnDel, NoTlbiOnUnpin, NoUnmapOnUnpin, NoFlushOnSwitch, NoFlushOnLswitch, NoCacheFlush,
        SharedVmid, NoBarrier, NoScrub, NoCleanAfterScrub, SharedFrame, AliasedFrame, WritableTable,
        UnpinMapped, LswitchToData, MapReserved, MmuUntrapped, PendingUncleared, WrongStatus,
        RemapLive, AlwaysExecutable, WritableCode, NoStackGuard,
    }
    model::Invariant {
        TrustedOsNotHypercall, RunningOsNotHypercall, ValidHyperExecMode, ValidTrustedOsExecMode,
        ValidUntrustedOsExecMode, ValidHypervisor, ValidVirtualMapping, ValidCurrentPage,
        InjectiveHyperMappings, VaHasValidPa, ValidCache, ValidTlb,
    }
    model::Indexing { Vivt, Vipt { ways } }
    model::WritePolicy { Through, Back }
    model::Change {
        ActiveOs { old, new }, ExecMode(_), Activity(_), Os { os, old, new },
        P2m { os, pa, old, new }, Page { ma, old, new }, Entry { table, va, old, new }, Cache(_),
        Tlb(_),
    }
    model::Update<u8> { Added(_), Dropped(_), Emptied }
    model::ExecMode { Usr, Svc }
    model::Activity { Running, Waiting }
    model::Owner { Hyp, Os(_), Nobody }
    model::Content { Rw(_), Pt, Other }
    explore::Flaw {
        NoSynonymRemoval, NoFlushOnLswitch, NoFlushOnSwitch, NoReject, RefusalClearsCall,
    }
    explore::Progress { Visited(_), Finished(_, _) }
    explore::Property {
        Invariance, ReadIsolation, WriteIsolation, StepConsistency, LocalPreservation,
        NonInterference, Availability, Transparency,
    }
}

structs! {
    abi::BootInfo {
        version, id, kind, switch, quota, table_budget, name_length, args_length, name, args,
    }
    abi::step::Step { guest, operation, arguments }
    abi::bundle::Bundle { options, guests, direction }
    abi::bundle::Options { switch, slice_micros, plain, audit, trace, fault }
    abi::bundle::Guest { name, kind, quota, args, time_limit_micros, entry, device_tree, segments }
    abi::bundle::Segment { pa, size, flags, bytes }
    abi::plan::Share { boot, quota, fixed_tables, table_budget, own_tables }
    abi::trace::Action { name, guest, request, va, pa, ma, page_type, value, error }
    abi::trace::Descriptor { guest, regime, root, level, table, address, value, count }
    abi::trace::Entry { table, va, ma, value }
    abi::trace::Violation { rule, detail, guest, va, pa, ma, recent }
    model::Line { va, ma, value, dirty }
    model::Tag { table, os }
    model::TlbEntry { tag, va, ma }
    model::Context { guests, reserved, machine, indexing, write_policy, max_cache, max_tlb }
    model::Guest { trusted, quota, boot_area, first_table }
    model::Os { curr_page, hcall }
    model::Page { owner, content }
    model::Violation { invariant, guest, va, pa, ma }
    explore::Configuration { trusted, indexing, write_policy }
    explore::Plan { bounds, properties, flaw }
    explore::Counterexample { configuration, property, detail, run, other_run }
    explore::Counts {
        states, transitions, refusals, depth, cache_evictions, tlb_evictions, actions,
    }
}

items! {
    abi::BootInfo { MAX_NAME, MAX_ARGS }
    abi::Error { status }
    abi::call::Flags { READ_ONLY, WRITABLE, EXECUTABLE, USER, ALL, contains }
    abi::call::Call { decode, encode }
    abi::call {
        ABI_VERSION, VERSION, NEW, DEL, LSWITCH, PAGE_PIN, PAGE_UNPIN, YIELD, EXIT, CONSOLE_WRITE,
        BATCH, NEXT_STEP, SMCCC_VERSION, SMCCC_ARCH_FEATURES, VENDOR_UID, PSCI_VERSION,
        PSCI_SYSTEM_OFF, VERSION_1_1, UID, NOT_SUPPORTED, MAX_CONSOLE_WRITE, MAX_BATCH, page_va,
        page_pa,
    }
    abi::layout {
        RESERVED, LOWER_HALF_END, KERNEL_HALF, FIRST_TABLE, BOOT_INFO, IMAGE, PINNABLE, PA_END,
        TABLE_WINDOW, kernel_va, SCRATCH_PAGES,
    }
    abi::step::Operation { is_hyper }
    abi::bundle::Segment { pages }
    abi::bundle::Bundle { encode, decode, validate }
    abi::bundle {
        MAGIC, FORMAT, MAX_GUESTS, MAX_SEGMENTS, MAX_QUOTA, MAX_RAM_PAGES, SLICE_MICROS,
        is_valid_name,
    }
    abi::plan::Share { of, total, max_mappings }
    abi::plan {
        BASE_TABLE_BUDGET, FRAME_RECORD_BYTES, machine_pages, shadow_pages, checked_extra_pages,
    }
    abi::stream::Deframer { new }
    abi::stream { MAX_FRAME, MAX_INPUT }
    model::State {
        resolve, adopt_value, edit, valid_state, set_journal, journal, drain_journal, valid_changes,
        context, active_os, aos_exec_mode, aos_activity, oss, os, hypervisor, p2m, ma_of, pa_of,
        is_mapped, pinned, memory, page, coherent_page, free_ma, entries, table, entry,
        current_table, translate, cache, tlb, step,
    }
    model::Request { name, trusted, untrusted }
    model::Action { name, request, os }
    model::Boot { new, os_page, hyp_page, finish }
    model::Guest { new }
    model::Context { accessible, trusted, cache_set }
    model::Edit {
        set_active_os, set_exec_mode, set_activity, set_os, set_p2m, set_page, set_entry, add_line,
        drop_line, empty_cache, add_tlb_entry, drop_tlb_entry, empty_tlb,
    }
    model::Page { FREE }
    explore::Bounds { quick, full }
    explore::Configuration { all }
    explore::Flaw { ALL, name }
    explore::Property { ALL, name }
}
