//! The witness as a QEMU plugin: it passes what the machine executes to `tabique-witness`, and
//! what that says to the host.
//!
//! Its arguments are `system=FILE`, which it reads, and `report=FILE`, to which it appends
//! messages. At a finding it ends QEMU, so the machine does nothing more.

mod qemu;
mod registers;
mod running;

use std::cell::UnsafeCell;
use std::ffi::{CStr, c_char, c_int, c_uint, c_void};
use std::fs::File;
use std::io::Write;
use std::sync::atomic::AtomicU64;
use std::sync::{Mutex, MutexGuard, OnceLock};

use tabique_witness::arm::{ByAddress, Instruction, Processor, probe};
use tabique_witness::{
    Access, Filter, Finding, LINE, MAX_CPUS, Message, PAGE, Ram, System, Wire, Witness,
};

use self::registers::Handles;

#[unsafe(export_name = "qemu_plugin_version")]
static VERSION: c_int = 4;

static SETUP: OnceLock<(System, File)> = OnceLock::new();
/// Where the machine's RAM is in QEMU's memory.
static RAM_ADDRESS: OnceLock<usize> = OnceLock::new();
/// From the end of the probe.
static WITNESS: OnceLock<Mutex<Witness>> = OnceLock::new();
/// What the callbacks of translated code point at.
#[allow(clippy::vec_box, reason = "they must not move")]
static SITES: Mutex<Vec<Box<Site>>> = Mutex::new(Vec::new());
static CPUS: [Local; MAX_CPUS] =
    [const { Local(UnsafeCell::new(Cpu { filter: Filter::new(), registers: None })) }; MAX_CPUS];

struct Site {
    va: u64,
    ma: u64,
    instruction: Option<Instruction>,
}

struct Cpu {
    filter: Filter,
    registers: Option<Handles>,
}

struct Local(UnsafeCell<Cpu>);

// SAFETY: only `local` looks inside.
unsafe impl Sync for Local {}

/// What the processor `number` has to itself. A callback of that processor's calls this once.
fn local(number: c_uint) -> &'static mut Cpu {
    // SAFETY: QEMU makes one processor's callbacks one at a time.
    unsafe { &mut *CPUS[number as usize].0.get() }
}

impl Cpu {
    fn registers(&mut self) -> &mut Handles {
        self.registers.as_mut().expect("a processor starts before it runs")
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().expect("a panic ends QEMU")
}

fn setup() -> &'static (System, File) {
    SETUP.get().expect("no callback comes before the plugin is installed")
}

/// # Safety
///
/// `arguments` points at `count` strings.
#[unsafe(no_mangle)]
unsafe extern "C" fn qemu_plugin_install(
    id: qemu::Id,
    _: *const c_void,
    count: c_int,
    arguments: *const *const c_char,
) -> c_int {
    // SAFETY: the caller's promise.
    let argument = |index| unsafe { CStr::from_ptr(*arguments.add(index)) }.to_str().ok();
    let path = |key| (0..count as usize).find_map(|index| argument(index)?.strip_prefix(key));
    let open = || {
        let system = System::take(&mut &std::fs::read(path("system=")?).ok()?[..])?;
        Some((system, File::options().append(true).open(path("report=")?).ok()?))
    };
    if open().is_none_or(|opened| SETUP.set(opened).is_err()) {
        eprintln!("the witness cannot open its files");
        return 1;
    }
    qemu::qemu_plugin_register_vcpu_init_cb(id, on_processor);
    qemu::qemu_plugin_register_vcpu_tb_trans_cb(id, on_translation);
    qemu::qemu_plugin_register_flush_cb(id, on_flush);
    0
}

extern "C" fn on_processor(_: qemu::Id, number: c_uint) {
    running::started(number).unwrap_or_else(|why| quit(why));
    let missing = |name| quit(&format!("the witness cannot read the register {name}"));
    local(number).registers = Some(Handles::find().unwrap_or_else(missing));
}

/// QEMU has dropped all translated code.
extern "C" fn on_flush(_: qemu::Id) {
    lock(&SITES).clear();
}

extern "C" fn on_translation(_: qemu::Id, block: *mut qemu::Block) {
    let (system, _) = setup();
    let simulates = system.pictures || system.observer.is_some();
    // SAFETY: the block and its instructions last for this call, and a site until `on_flush`.
    unsafe {
        for index in 0..qemu::qemu_plugin_tb_n_insns(block) {
            let insn = qemu::qemu_plugin_tb_get_insn(block, index);
            let va = qemu::qemu_plugin_insn_vaddr(insn);
            let host = qemu::qemu_plugin_insn_haddr(insn).expose_provenance();
            let call = |callback, site: Site| {
                let mut site = Box::new(site);
                let data = (&raw mut *site).cast();
                lock(&SITES).push(site);
                let flags = qemu::READS_REGISTERS;
                qemu::qemu_plugin_register_vcpu_insn_exec_cb(insn, callback, flags, data);
            };
            // The first code to run is the probe, with the MMU off.
            let ram = *RAM_ADDRESS.get_or_init(|| host - (va - system.ram.0) as usize);
            let ma = system.ram.0.wrapping_add(host.wrapping_sub(ram) as u64);
            if WITNESS.get().is_none() {
                if va == system.ram.0 + probe::OFFSET + 4 * (probe::code().len() as u64 - 1) {
                    call(on_probed, Site { va, ma, instruction: None });
                }
                continue;
            }

            let mut word = [0; 4];
            qemu::qemu_plugin_insn_data(insn, word.as_mut_ptr().cast(), word.len());
            let instruction = Instruction::decode(u32::from_le_bytes(word));
            if index == 0 || simulates && va.is_multiple_of(LINE) {
                call(on_fetch, Site { va, ma, instruction });
            }
            if instruction.is_some() {
                call(on_instruction, Site { va, ma, instruction });
            }
            // QEMU reports the stores of a DC ZVA only now and then, so its operand is decoded.
            if !matches!(instruction, Some(Instruction::Line(ByAddress::Zero, _))) {
                let (flags, kinds) = (qemu::NO_REGISTERS, qemu::LOADS_AND_STORES);
                let pc = std::ptr::without_provenance_mut(va as usize);
                qemu::qemu_plugin_register_vcpu_mem_cb(insn, on_access, flags, kinds, pc);
            }
        }
    }
}

extern "C" fn on_probed(number: c_uint, _: *mut c_void) {
    let (system, _) = setup();
    let processor = Processor::probed(local(number).registers());
    if processor.line_bytes.min(processor.zeroed_bytes) < LINE {
        quit(&format!("the witness needs a processor whose cache lines have {LINE} bytes or more"));
    }
    let first = std::ptr::with_exposed_provenance::<AtomicU64>(*RAM_ADDRESS.wait());
    // SAFETY: QEMU keeps the machine's RAM in one piece, aligned to a page, until it ends.
    let words = unsafe { std::slice::from_raw_parts(first, system.ram.1 as usize / 8) };
    let ram = Ram { start: system.ram.0, words };
    let caches = processor.instruction_cache.iter().chain(&processor.data_caches);
    send(&Message::Watching(caches.copied().collect()));
    WITNESS.get_or_init(|| Mutex::new(Witness::new(system.clone(), processor, ram)));
}

fn site(data: *mut c_void) -> &'static Site {
    // SAFETY: `on_translation` made it, and QEMU no longer runs the code once it is freed.
    unsafe { &*data.cast() }
}

extern "C" fn on_fetch(number: c_uint, data: *mut c_void) {
    let number = running::number(number);
    let (cpu, &Site { va, ma, .. }) = (local(number), site(data));
    if !cpu.filter.skips_fetch(ma) {
        let repeat = judge(|witness| witness.fetch(number as u8, va, ma, cpu.registers()));
        cpu.filter.fetched(ma, repeat);
    }
}

extern "C" fn on_instruction(number: c_uint, data: *mut c_void) {
    let number = running::number(number);
    let (cpu, site) = (local(number), site(data));
    if let Some(instruction) = site.instruction {
        cpu.filter.forget();
        judge(|witness| witness.instruction(number as u8, site.va, instruction, cpu.registers()));
    }
}

extern "C" fn on_access(number: c_uint, info: qemu::AccessInfo, va: u64, pc: *mut c_void) {
    let number = running::number(number);
    let filter = &mut local(number).filter;
    let store = qemu::qemu_plugin_mem_is_store(info);
    let bytes = 1 << qemu::qemu_plugin_mem_size_shift(info);
    let in_first_page = bytes.min(PAGE - va % PAGE);
    let parts = [(va, in_first_page), (va.wrapping_add(in_first_page), bytes - in_first_page)];
    for (va, bytes) in parts {
        if bytes == 0 || filter.skips_access(va, store) {
            continue;
        }
        // SAFETY: this is the callback of that access, and what QEMU returns is used at once.
        let ma = unsafe {
            let address = qemu::qemu_plugin_get_hwaddr(info, va);
            (!address.is_null()).then(|| qemu::qemu_plugin_hwaddr_phys_addr(address))
        };
        let Some(access) = ma.map(|ma| Access { va, ma, bytes, store }) else { continue };
        let repeat = judge(|witness| witness.access(number as u8, pc.addr() as u64, access));
        filter.accessed(va, store, repeat);
    }
}

/// Tells the witness of an event. It hears of one at a time, whichever processor's it is.
#[inline(never)]
fn judge<T>(event: impl FnOnce(&mut Witness) -> Result<T, Box<Finding>>) -> T {
    let mut witness = lock(WITNESS.wait());
    let judged = event(&mut witness);
    while let Some(message) = witness.message() {
        send(&message);
    }
    judged.unwrap_or_else(|finding| {
        send(&Message::Found(*finding));
        quit("the witness found a violation")
    })
}

fn send(message: &Message) {
    if let Err(error) = (&setup().1).write_all(&message.frame()) {
        quit(&format!("the witness cannot write its report: {error}"));
    }
}

/// Ends QEMU without its own clean-up, which would wait for the other processors.
fn quit(why: &str) -> ! {
    unsafe extern "C" {
        safe fn _exit(status: c_int) -> !;
    }
    eprintln!("{why}");
    _exit(1)
}
