/* Prompts, and answers each line with its length and a digest. An empty line ends it. */

#include "virt.h"

static uint32_t length, digest;

static void receive(unsigned intid) {
    CHECK(intid, UART_INTERRUPT);
    while (!(WORD(UART + UART_FLAGS) & 0x10)) {
        uint8_t byte = WORD(UART);
        if (byte != '\r') {
            length++;
            digest = digest * 31 + byte;
            continue;
        }
        if (!length)
            psci(0x84000008, 0);
        print_number(length, 10);
        print(" bytes, digest ");
        print_number(digest, 10);
        print("\r\n> ");
        length = digest = 0;
    }
}

void kernel(void) {
    /* As drivers do, it throws away what came before it was ready. */
    while (!(WORD(UART + UART_FLAGS) & 0x10))
        WORD(UART);
    start_gic();
    enable(UART_INTERRUPT, 0x80);
    handler = receive;
    WORD(UART + UART_MASK) = UART_RECEIVE;
    print("> ");
    UNMASK();
    for (;;)
        WAIT();
}
