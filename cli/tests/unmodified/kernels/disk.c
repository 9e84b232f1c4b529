/* A disk of 1 MiB whose byte n is n % 251. It writes there, resets, and reads its writing back. */

#include "virtio.h"

#define LENGTH (256 << 10)

static volatile uint8_t data[LENGTH + 3];
static volatile struct descriptor indirect[4];

static void acknowledge(unsigned intid) {
    CHECK(intid, DISK_INTERRUPT);
    CHECK(WORD(VIRTIO + CAUSES) & 1, 1);
    WORD(VIRTIO + ACKNOWLEDGE) = 3;
}

/* How many of the bytes from the sector 3 on are not what they were, plus `added`. */
static unsigned differences(uint8_t added) {
    unsigned count = 0;
    CHECK(request(READ, 3, data + 3, LENGTH), 0);
    for (unsigned at = 0; at < LENGTH; at++)
        count += data[3 + at] != (uint8_t)((3 * 512 + at) % 251 + added);
    return count;
}

void kernel(void) {
    CHECK(WORD(VIRTIO + 4), VERSION);
    CHECK(WORD(VIRTIO + 8), 2);
    CHECK(WORD(VIRTIO + 0x208), 0);
    CHECK(WORD(VIRTIO + CAPACITY), 2048);
    CHECK(WORD(VIRTIO + 0x34), 1024);
    start_gic();
    set_edge(DISK_INTERRUPT, true);
    enable(DISK_INTERRUPT, 0x80);
    handler = acknowledge;
    start_disk();

    if (differences(1) == 0)
        return report();
    CHECK(differences(0), 0);
    CHECK(queue.used.ring[1].length, LENGTH + 1);
    while (!taken)
        let_in();
    CHECK(request(READ, 2047, data, 1024), 1);
    CHECK(request(WRITE, 1ul << 55, data, 512), 1);
    CHECK(request(READ, 0, data, 100), 1);
    CHECK(request(99, 0, data, 512), 2);
    CHECK(request(FLUSH, 0, data, 0), 0);
    CHECK(request(IDENTIFY, 0, data, 20), 0);

    CHECK(differences(0), 0);
    for (unsigned at = 0; at < LENGTH; at++)
        data[3 + at]++;
    prepare(indirect, WRITE, 3, data + 3, LENGTH);
    describe(queue.table, indirect, sizeof indirect, INDIRECT, 0);
    CHECK(complete(), 0);
    report();
    if (!failures)
        psci(0x84000009, 0);
}
