/* The flash, the clock, and the empty virtio slots. It prints the date last. */

#include "virt.h"

#define BLOCK 0x40000
/* Each of a bank's two chips has half of a word. */
#define BOTH(byte) ((byte) * 0x10001u)

static void flash(uint64_t bank) {
    WORD(bank + 4 * 0x55) = BOTH(0x98);
    uint64_t digest = 0;
    for (unsigned word = 0x10; word < 0x40; word++)
        digest = digest * 31 + WORD(bank + 4 * word);
    CHECK(WORD(bank + 4 * 0x10), BOTH('Q'));
    CHECK(digest, 0x4c1a0b49881e7407);
    WORD(bank) = BOTH(0xff);
    WORD(bank) = BOTH(0x90);
    CHECK(WORD(bank), BOTH(0x89));
    CHECK(WORD(bank + 4), BOTH(0x18));
    WORD(bank) = BOTH(0xff);

    const uint64_t last = bank + 255 * BLOCK;
    WORD(last) = BOTH(0x60);
    WORD(last) = BOTH(0xd0);
    WORD(last + 8) = BOTH(0x20);
    WORD(last + 8) = BOTH(0xd0);
    CHECK(WORD(last), BOTH(0x80));
    WORD(last) = BOTH(0xe8);
    CHECK(WORD(last), BOTH(0x80));
    WORD(last) = BOTH(2);
    for (unsigned word = 0; word < 3; word++)
        WORD(last + 4 * word) = 0xd0 + word;
    WORD(last) = BOTH(0xd0);
    WORD(last) = BOTH(0x40);
    WORD(last + 0x2000) = 0x12345678;
    WORD(last) = BOTH(0x70);
    CHECK(WORD(last), BOTH(0x80));
    WORD(last) = BOTH(0xff);
    CHECK(LONG(last), 0xd1000000d0);
    CHECK(LONG(last + 8), 0xffffffff000000d2);
    CHECK(BYTE(last + 0x2001), 0x56);
    CHECK(WORD(last + BLOCK - 4), 0xffffffff);
    CHECK(WORD(last - 4), 0);
}

static void silence(unsigned intid) {
    CHECK(WORD(CLOCK + 0x18), 1);
    WORD(CLOCK + 0x1c) = 1;
    CHECK(intid, 34);
}

static void clock(void) {
    CHECK(WORD(CLOCK + 0xfe0), 0x31);
    CHECK(WORD(CLOCK + 0xffc), 0xb1);
    CHECK(WORD(CLOCK + 0xc), 1);
    WORD(CLOCK + 8) = 1000;
    WORD(CLOCK + 4) = 1060;
    WORD(CLOCK + 0x10) = 1;
    start_gic();
    enable(34, 0x80);
    handler = silence;
    uint64_t start = GET(cntvct_el0);
    while (!taken) {
        WAIT();
        let_in();
    }
    CHECK(WORD(CLOCK), 1060);
    CHECK((GET(cntvct_el0) - start) / MILLISECOND - 58900 < 1200, true);
}

void kernel(void) {
    uint32_t date = WORD(CLOCK);
    flash(0);
    flash(FLASH);
    for (uint64_t slot = VIRTIO; slot < VIRTIO + 32 * 0x200; slot += 0x200) {
        WORD(slot + 0x70) = 1;
        CHECK(WORD(slot), 0x74726976);
        CHECK(WORD(slot + 4), 1);
        CHECK(WORD(slot + 8) | WORD(slot + 0x70), 0);
        CHECK(WORD(slot + 12), 0x554d4551);
    }
    clock();
    report();
    print_number(date, 10);
    print("\n");
}
