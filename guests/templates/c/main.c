#include <tabique.h>

int main(void)
{
    printf("Hello from %s.\n", tabique_boot->name);

    /* Ask for a page of memory. */
    const uint64_t pa = TABIQUE_PINNABLE;
    assert(tabique_page_pin(pa, TABIQUE_RW) == TABIQUE_OK);

    /* A trusted guest can reach it at once. An untrusted one asks for an address. */
    uint64_t va = TABIQUE_KERNEL_HALF + pa;
    if (tabique_boot->kind == TABIQUE_UNTRUSTED) {
        va = 0x400000;
        assert(tabique_new(va, pa, TABIQUE_WRITABLE) == TABIQUE_OK);
    }

    volatile uint64_t *word = (uint64_t *)va;
    *word = 42;
    printf("My page at %#lx holds %lu.\n", va, *word);
    return 0;
}
