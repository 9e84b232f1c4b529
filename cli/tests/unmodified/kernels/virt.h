/* What the test kernels share. They know QEMU's virt board, and nothing of Tabique. */

#include <stdbool.h>
#include <stdint.h>

#ifndef GIC
#define GIC 3
#endif

#define GICD 0x08000000ul
#define GICC 0x08010000ul
#define GICR 0x080a0000ul
#define UART 0x09000000ul
#define CLOCK 0x09010000ul
#define VIRTIO 0x0a000000ul
#define FLASH 0x04000000ul /* the second bank */
#define RAM 0x40000000ul

enum { IGROUPR = 0x80, ISENABLER = 0x100, ICENABLER = 0x180, ISPENDR = 0x200, ICPENDR = 0x280 };
enum { ISACTIVER = 0x300, ICACTIVER = 0x380, IPRIORITYR = 0x400, ICFGR = 0xc00 };
enum { ITARGETSR = 0x800, IROUTER = 0x6000 };
enum { UART_FLAGS = 0x18, UART_LINE = 0x2c, UART_CONTROL = 0x30, UART_MASK = 0x38 };
enum { UART_RAW = 0x3c, UART_MASKED = 0x40, UART_CLEAR = 0x44, UART_RECEIVE = 0x10 };
enum { VIRTUAL_TIMER = 27, PHYSICAL_TIMER = 30, UART_INTERRUPT = 33, SPURIOUS = 1023 };

#define WORD(address) (*(volatile uint32_t *)(address))
#define LONG(address) (*(volatile uint64_t *)(address))
#define BYTE(address) (*(volatile uint8_t *)(address))
#define GET(name) ({ uint64_t v_; asm volatile("isb; mrs %0, " #name : "=r"(v_) : : "memory"); v_; })
#define SET(name, value) asm volatile("msr " #name ", %0; isb" : : "r"((uint64_t)(value)) : "memory")
#define MASK() asm volatile("msr daifset, #3" : : : "memory")
#define UNMASK() asm volatile("msr daifclr, #3; isb" : : : "memory")
#define WAIT() asm volatile("wfi" : : : "memory")
#define MILLISECOND (GET(cntfrq_el0) / 1000)
/* A register of the CPU interface: its name in a GICv3, and its offset in a GICv2. */
#define ICC(name, offset) (GIC == 2 ? WORD(GICC + offset) : GET(icc_##name##_el1))
#define SET_ICC(name, offset, value) \
    do { if (GIC == 2) WORD(GICC + offset) = value; else SET(icc_##name##_el1, value); } while (0)
#define CHECK(actual, expected) check(__LINE__, (actual), (expected))

static inline void print(const char *text) {
    while (*text)
        WORD(UART) = *text++;
}

static inline void print_number(uint64_t number, unsigned base) {
    if (number >= base)
        print_number(number / base, base);
    WORD(UART) = "0123456789abcdef"[number % base];
}

static inline char read_key(void) {
    while (WORD(UART + UART_FLAGS) & 0x10) {
    }
    return WORD(UART);
}

static unsigned failures;

static inline void check(int line, uint64_t actual, uint64_t expected) {
    if (actual == expected)
        return;
    failures++;
    print("line ");
    print_number(line, 10);
    print(": 0x");
    print_number(actual, 16);
    print(" is not 0x");
    print_number(expected, 16);
    print("\n");
}

static inline void report(void) {
    print(failures ? "failed\n" : "passed\n");
}

static inline int64_t psci3(uint64_t function, uint64_t first, uint64_t second, uint64_t third) {
    register uint64_t x0 asm("x0") = function, x1 asm("x1") = first;
    register uint64_t x2 asm("x2") = second, x3 asm("x3") = third;
    asm volatile("hvc #0" : "+r"(x0), "+r"(x1), "+r"(x2), "+r"(x3) : : "memory");
    return x0;
}

static inline int64_t psci(uint64_t function, uint64_t argument) {
    return psci3(function, argument, 0, 0);
}

static inline unsigned this_cpu(void) {
    return GET(mpidr_el1) & 0xff;
}

static inline void spin(uint64_t ticks) {
    for (uint64_t start = GET(cntvct_el0); GET(cntvct_el0) - start < ticks;)
        for (volatile int turn = 0; turn < 100; turn++) {
        }
}

static uint64_t seed = 1;

/* A number below `limit`, by xorshift. */
static inline uint32_t below(uint64_t limit) {
    seed ^= seed << 13;
    seed ^= seed >> 7;
    seed ^= seed << 17;
    return (seed >> 16) % limit;
}

static inline uint64_t frame_of(unsigned intid) {
    return intid < 32 && GIC == 3 ? GICR + 0x20000 * this_cpu() + 0x10000 : GICD;
}

/* Writes an interrupt's bit in one of the GIC's arrays. */
static inline void poke(unsigned array, unsigned intid) {
    WORD(frame_of(intid) + array + intid / 32 * 4) = 1u << intid % 32;
}

static inline bool peek(unsigned array, unsigned intid) {
    return WORD(frame_of(intid) + array + intid / 32 * 4) >> intid % 32 & 1;
}

static inline void set_edge(unsigned intid, bool edge) {
    uint64_t at = frame_of(intid) + ICFGR + intid / 16 * 4;
    WORD(at) = (WORD(at) & ~(2u << intid % 16 * 2)) | 2u * edge << intid % 16 * 2;
}

/* Enables an interrupt in the group that arrives as IRQ. */
static inline void enable(unsigned intid, uint8_t priority) {
    WORD(frame_of(intid) + IGROUPR + intid / 32 * 4) |= (GIC == 3u) << intid % 32;
    BYTE(frame_of(intid) + IPRIORITYR + intid) = priority;
    poke(ISENABLER, intid);
}

static inline void start_gic(void) {
    WORD(GICD) = 0x13;
    if (GIC == 3) {
        WORD(GICR + 0x20000 * this_cpu() + 0x14) = 0;
        SET(icc_sre_el1, 1);
    }
    SET_ICC(pmr, 4, 0xff);
    SET_ICC(igrpen1, 0, 1);
}

/* `cpus` has a bit for each. */
static inline void send_sgi_to(unsigned intid, unsigned cpus) {
    if (GIC == 2)
        WORD(GICD + 0xf00) = cpus << 16 | intid;
    else
        SET(icc_sgi1r_el1, intid << 24 | cpus);
}

static inline void send_sgi(unsigned intid) {
    send_sgi_to(intid, 1);
}

/* Takes whatever interrupts are pending. */
static inline void let_in(void) {
    UNMASK();
    for (volatile int turn = 0; turn < 200; turn++) {
    }
    MASK();
}

/* The last synchronous exception, and the interrupts that were taken, a byte for each. */
static volatile uint64_t syndrome, fault_address, taken;
static void (*volatile handler)(unsigned intid);

static inline uint64_t drain(volatile uint64_t *record) {
    uint64_t value = *record;
    *record = 0;
    return value;
}

#ifndef OWN_EXCEPTIONS
uint64_t on_exception(uint64_t pc) {
    syndrome = GET(esr_el1);
    fault_address = GET(far_el1);
    /* After a failed fetch, the kernel has left its way back in TPIDR_EL1. */
    return syndrome >> 26 == 0x21 ? GET(tpidr_el1) : pc + 4;
}
#endif

#ifndef OWN_INTERRUPTS
uint64_t on_irq(uint64_t pc) {
    unsigned intid = ICC(iar1, 0xc);
    if (intid != SPURIOUS) {
        taken = taken << 8 | (intid & 0xff);
        if (handler)
            handler(intid);
        SET_ICC(eoir1, 0x10, intid);
    }
    return pc;
}

uint64_t on_fiq(uint64_t pc) {
    unsigned intid = GET(icc_iar0_el1);
    taken = taken << 8 | 0xf0 | intid;
    SET(icc_eoir0_el1, intid);
    return pc;
}
#endif
