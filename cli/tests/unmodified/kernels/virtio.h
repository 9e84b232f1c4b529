/* A driver for the block device in the first slot, legacy or modern as the slot says. */

#include "virt.h"

enum { QUEUE = 8, NEXT = 1, WRITABLE = 2, INDIRECT = 4, NEEDS_RESET = 0x40, DISK_INTERRUPT = 48 };
enum { READ = 0, WRITE = 1, FLUSH = 4, IDENTIFY = 8 };
enum { NOTIFY = 0x50, CAUSES = 0x60, ACKNOWLEDGE = 0x64, STATUS = 0x70, CAPACITY = 0x100 };

struct descriptor { uint64_t address; uint32_t length; uint16_t flags, next; };

static volatile struct {
    struct descriptor table[QUEUE];
    struct { uint16_t flags, index, heads[QUEUE]; } available;
    struct { uint16_t flags, index; struct { uint32_t head, length; } ring[QUEUE]; } used __attribute__((aligned(4096)));
} queue;

static volatile struct { uint32_t kind, reserved; uint64_t sector; } header;
static volatile uint8_t status;

static inline void describe(volatile struct descriptor *at, const volatile void *address, uint32_t length, uint16_t flags, uint16_t next) {
    at->address = (uint64_t)address;
    at->length = length;
    at->flags = flags;
    at->next = next;
}

static inline void start_disk(void) {
    WORD(VIRTIO + STATUS) = 0;
    queue.available.flags = queue.available.index = queue.used.index = 0;
    WORD(VIRTIO + STATUS) = 3;
    bool modern = WORD(VIRTIO + 4) == 2;
    WORD(VIRTIO + 0x24) = modern;
    WORD(VIRTIO + 0x20) = modern;
    WORD(VIRTIO + STATUS) = 11;
    if (!modern)
        WORD(VIRTIO + 0x28) = 4096;
    WORD(VIRTIO + 0x30) = 0;
    WORD(VIRTIO + 0x38) = QUEUE;
    if (modern) {
        WORD(VIRTIO + 0x80) = (uint64_t)queue.table;
        WORD(VIRTIO + 0x90) = (uint64_t)&queue.available;
        WORD(VIRTIO + 0xa0) = (uint64_t)&queue.used;
        WORD(VIRTIO + 0x44) = 1;
    } else {
        WORD(VIRTIO + 0x40) = (uint64_t)&queue / 4096;
    }
    WORD(VIRTIO + STATUS) = 15;
}

static inline void offer(uint16_t head) {
    queue.available.heads[queue.available.index % QUEUE] = head;
    queue.available.index++;
    WORD(VIRTIO + NOTIFY) = 0;
}

/* Lays a request out in `table`, with its data in two pieces of odd sizes. */
static inline void prepare(volatile struct descriptor *table, uint32_t kind, uint64_t sector, volatile uint8_t *data, uint32_t length) {
    uint16_t flags = NEXT | (kind == WRITE ? 0 : WRITABLE);
    header.kind = kind;
    header.sector = sector;
    status = 0xff;
    describe(&table[0], &header, 16, NEXT, length ? 2 : 3);
    describe(&table[2], data, 7, flags, 1);
    describe(&table[1], data + 7, length - 7, flags, 3);
    describe(&table[3], &status, 1, WRITABLE, 0);
}

/* Offers the request in descriptor 0, and gives its status. */
static inline uint8_t complete(void) {
    offer(0);
    while (queue.used.index != queue.available.index) {
    }
    return status;
}

static inline uint8_t request(uint32_t kind, uint64_t sector, volatile uint8_t *data, uint32_t length) {
    prepare(queue.table, kind, sector, data, length);
    return complete();
}
