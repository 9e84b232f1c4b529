/* Every style of UART driver reads the line "abc" in turn. The input is all there from the start. */

#include "virt.h"

static volatile uint32_t line;

static bool is_empty(void) {
    return WORD(UART + UART_FLAGS) & 0x10;
}

static void take(void) {
    line = line << 8 | (WORD(UART) & 0xff);
    /* What follows the line is for the next driver. */
    if ((line & 0xff) == '\n')
        WORD(UART + UART_MASK) = 0;
}

static bool is_ready(unsigned style) {
    switch (style) {
    case 0: return !is_empty();
    case 1: return (WORD(UART + UART_CONTROL) & 0x201) == 0x201 && !is_empty();
    case 2: return WORD(UART + UART_FLAGS) & 0x40;
    case 3: return WORD(UART + UART_RAW) & UART_RECEIVE;
    case 4: WORD(UART + UART_CLEAR) = 0x7ff; return !is_empty();
    case 5: WORD(UART + UART_CONTROL) = 0x301; return !is_empty();
    case 6: WORD(UART) = '\r'; spin(MILLISECOND); return !is_empty();
    case 7: spin(8 * MILLISECOND); return !is_empty();
    default: WORD(UART + UART_MASK) = UART_RECEIVE; return WORD(UART + UART_MASKED);
    }
}

static void clear(void) {
    WORD(UART + UART_CLEAR) = 0x7ff;
}

static unsigned order;
static volatile bool deferred;

static void receive(unsigned intid) {
    CHECK(intid, UART_INTERRUPT);
    switch (order) {
    case 0: take(); break;
    case 1: take(); clear(); break;
    case 2: clear(); take(); break;
    case 3: clear(); take(); clear(); break;
    case 4: take(); clear(); clear(); break;
    case 5: clear(); deferred = true; break;
    case 6: WORD(UART + UART_MASK) = 0; deferred = true; break;
    }
}

void kernel(void) {
    WORD(UART + UART_CONTROL) = 0x301;
    for (unsigned style = 0; style < 9; style++) {
        for (line = 0; (line & 0xff) != '\n'; take())
            while (!is_ready(style))
                spin(MILLISECOND / 10);
        CHECK(line, 0x6162630a);
    }

    start_gic();
    enable(UART_INTERRUPT, 0x80);
    handler = receive;
    for (order = 0; order < 7; order++) {
        for (line = 0; (line & 0xff) != '\n';) {
            /* The last one asks only for the time-out. */
            WORD(UART + UART_MASK) = order == 6 ? 0x40 : UART_RECEIVE;
            WAIT();
            let_in();
            if (deferred && !is_empty())
                take();
            deferred = false;
        }
        CHECK(line, 0x6162630a);
    }
    report();
}
