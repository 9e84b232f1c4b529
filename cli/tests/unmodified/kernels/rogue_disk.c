/* Spoils good requests, and the device's registers, at random. The device must come back each time. */

#include "virtio.h"

/* The device may write anywhere that the rogue names, so it names none of its own code or data. */
#define SCRATCH (RAM + (4 << 20))
#define END (RAM + (16 << 20))

static volatile struct descriptor indirect[4];

static uint64_t any_address(void) {
    static const uint64_t places[] = {0, FLASH, GICD, UART, VIRTIO, SCRATCH, END - 0x2000, END, 1ul << 32, 1ul << 39, 1ul << 48, -0x1000};
    return places[below(sizeof places / sizeof *places)] + (below(2) ? below(0x1000) : 0);
}

static uint32_t any_number(void) {
    return below(2) ? below(2 * QUEUE) : (uint32_t)(1ul << below(33)) - below(2);
}

static void spoil(volatile struct descriptor *table) {
    volatile struct descriptor *victim = &table[below(4)];
    switch (below(10)) {
    case 0 ... 2: victim->address = any_address(); break;
    /* A buffer that grows must not run over the rogue itself. */
    case 3: victim->address = SCRATCH; victim->length = any_number(); break;
    case 4: victim->flags = below(8); break;
    case 5: victim->flags |= NEXT; victim->next = any_number(); break;
    case 6: header.kind = below(10); header.sector = (uint64_t)any_number() << below(33); break;
    case 7: queue.available.index += any_number(); break;
    case 8: WORD(VIRTIO + 0x80 + 0x10 * below(3) + 4) = any_number(); break;
    case 9: WORD(VIRTIO + (below(2) ? 0x38 : 0x14 + 4 * below(8))) = below(2) ? 0 : 1025 + any_number(); break;
    }
}

void kernel(void) {
    unsigned refused = 0, served = 0;
    for (unsigned round = 0; round < ROUNDS; round++) {
        start_disk();
        volatile struct descriptor *table = below(3) ? queue.table : indirect;
        describe(queue.table, indirect, sizeof indirect, INDIRECT, 0);
        prepare(table, below(2), below(64), (uint8_t *)SCRATCH + below(0x2000), 512 << below(5));
        for (unsigned count = 1 + below(3); count; count--)
            spoil(table);
        offer(below(8) ? 0 : any_number());
        refused += (WORD(VIRTIO + STATUS) & NEEDS_RESET) != 0;
        served += queue.used.index != 0;
    }
    CHECK(refused > ROUNDS / 10 && served > ROUNDS / 10, true);

    /* A request that takes many slices. */
    start_disk();
    CHECK(request(WRITE, 0, (uint8_t *)SCRATCH, 1 << 20), 0);
    report();
}
