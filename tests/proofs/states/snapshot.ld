/* Gathers every variable of the core, the world and the monitor in one block, whatever its name
 * or type. The search copies that block, and so knows nothing of what is in it. */
SECTIONS {
    .snapshot : ALIGN(64) {
        snapshot_start = .;
        *.kept.o(.data .data.rel .data.rel.local .bss COMMON)
        . = ALIGN(8);
        snapshot_end = .;
    }
} INSERT AFTER .data;
