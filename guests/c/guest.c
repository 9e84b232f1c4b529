/* A guest in C, with no library: everything here comes from docs/abi.md.
 * It pins a page, maps it at two addresses, and writes through one to read through the other. */

#include <stdint.h>

#define CALL_NEW 0xC6000001u
#define CALL_DEL 0xC6000002u
#define CALL_PAGE_PIN 0xC6000004u
#define CALL_PAGE_UNPIN 0xC6000005u
#define CALL_EXIT 0xC6000007u
#define CALL_CONSOLE_WRITE 0xC6000008u

#define KERNEL_HALF 0xffffff8000000000u
#define TABLE_WINDOW 0x100000000u
#define PAGE_SIZE 4096u

enum { SUCCESS = 0, INVALID_PADD = 8, PADD_IN_USE = 9 };
enum { KIND_TRUSTED = 1, TYPE_RW = 0, FLAG_WRITABLE = 1 };

struct boot_info {
    uint64_t version, id, kind, switch_policy, quota, table_budget, name_length, args_length;
    char name[64];
    char args[2048];
};

/* x0 holds the boot info, which becomes the argument of guest_main. */
__asm__(".text\n"
        ".global _start\n"
        "_start:\n"
        "    adrp x1, stack_top\n"
        "    add  sp, x1, :lo12:stack_top\n"
        "    b    guest_main\n");

static uint64_t call(uint32_t function, uint64_t a, uint64_t b, uint64_t c)
{
    register uint64_t x0 __asm__("x0") = function, x1 __asm__("x1") = a;
    register uint64_t x2 __asm__("x2") = b, x3 __asm__("x3") = c;
    __asm__ volatile("hvc #0" : "+r"(x0), "+r"(x1), "+r"(x2), "+r"(x3) : : "memory");
    return x0;
}

static void print(const char *text)
{
    uint64_t length = 0;
    while (text[length])
        length++;
    call(CALL_CONSOLE_WRITE, (uint64_t)text, length, 0);
}

#define CHECK(condition) \
    do { \
        if (!(condition)) { \
            print("failed: " #condition "\n"); \
            call(CALL_EXIT, 1, 0, 0); \
        } \
    } while (0)

/* A trusted guest's level-3 entry for va, in the first table. Missing tables come from the window. */
static volatile uint64_t *entry_for(uint64_t va)
{
    static uint64_t window_pages_used;
    uint64_t table = 0;
    for (unsigned shift = 30;; shift -= 9) {
        volatile uint64_t *entry = (volatile uint64_t *)(KERNEL_HALF + table) + (va >> shift) % 512;
        if (shift == 12)
            return entry;
        if (!*entry)
            *entry = (TABLE_WINDOW + PAGE_SIZE * window_pages_used++) | 3;
        table = *entry & 0xfffffffff000;
    }
}

static void map(const struct boot_info *info, uint64_t va, uint64_t pa)
{
    if (info->kind == KIND_TRUSTED) {
        /* A page, inner shareable, accessed, not global, and never executable. */
        *entry_for(va) = pa | 3 | 0x300 | 0x400 | 0x800 | 3ull << 53;
        __asm__ volatile("dsb ishst; isb" : : : "memory");
    } else {
        CHECK(call(CALL_NEW, va, pa, FLAG_WRITABLE) == SUCCESS);
    }
}

static void unmap(const struct boot_info *info, uint64_t va)
{
    if (info->kind == KIND_TRUSTED) {
        *entry_for(va) = 0;
        /* The first table has ASID 0, so the operand is the page number alone. */
        __asm__ volatile("dsb ishst; tlbi vae1is, %0; dsb ish; isb" : : "r"(va / PAGE_SIZE) : "memory");
    } else {
        CHECK(call(CALL_DEL, va, 0, 0) == SUCCESS);
    }
}

void guest_main(const struct boot_info *info)
{
    const uint64_t pa = 0x10000000, one = 0x400000, other = 0x40000000;

    CHECK(info->version == 1);
    print("Hello from C. My name is ");
    print(info->name);
    print(info->kind == KIND_TRUSTED ? ", and I edit my own tables.\n" : ", and I ask for my mappings.\n");

    CHECK(call(CALL_PAGE_PIN, pa, TYPE_RW, 0) == SUCCESS);
    CHECK(call(CALL_PAGE_PIN, pa, TYPE_RW, 0) == PADD_IN_USE);
    map(info, one, pa);
    map(info, other, pa);
    CHECK(*(volatile uint64_t *)other == 0);
    *(volatile uint64_t *)one = 42;
    CHECK(*(volatile uint64_t *)other == 42);
    print("I wrote 42 at one address and read it at another.\n");

    unmap(info, one);
    unmap(info, other);
    CHECK(call(CALL_PAGE_UNPIN, pa, 0, 0) == SUCCESS);
    CHECK(call(CALL_PAGE_UNPIN, pa, 0, 0) == INVALID_PADD);
    call(CALL_EXIT, 0, 0, 0);
}
