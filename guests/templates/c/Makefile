# `make` builds guest.elf from every .c and .S file here. `tabique run .` does that, and boots it.

CC = aarch64-linux-gnu-gcc
CFLAGS = -std=gnu11 -O0 -g -Wall -Wextra
# What a guest needs whatever CFLAGS is. The probes make a large frame fault as a stack overflow.
GUEST_FLAGS = -Itabique -ffreestanding -fno-pie -fno-stack-protector -fstack-clash-protection \
	--param stack-clash-protection-guard-size=12 -fno-asynchronous-unwind-tables -fno-unwind-tables \
	-mno-outline-atomics -nostdlib -static -no-pie -Wl,--build-id=none -T tabique/guest.ld
# The library comes first, so that the handlers' stack lies below the program's data.
SOURCES = $(wildcard tabique/*.S tabique/*.c *.S *.c)

guest.elf: $(SOURCES) $(wildcard *.h tabique/*.h) tabique/guest.ld Makefile
	$(CC) $(CFLAGS) $(GUEST_FLAGS) -o $@ $(SOURCES) -lgcc

.PHONY: run clean
run:
	tabique run .

clean:
	rm -f guest.elf
