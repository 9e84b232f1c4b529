# Builds the C guest. `make OUT=PATH` puts it elsewhere.
CC = aarch64-linux-gnu-gcc
OUT = guest.elf
CFLAGS = -std=c11 -O2 -Wall -Wextra -Wconversion -Werror -fanalyzer \
	-ffreestanding -fno-pie -fno-stack-protector -mgeneral-regs-only
LDFLAGS = -nostdlib -static -no-pie -Wl,--build-id=none -T guest.ld

$(OUT): guest.c guest.ld
	$(CC) $(CFLAGS) $(LDFLAGS) -o "$@" guest.c
