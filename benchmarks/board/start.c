/* Starts the check of an exported controller on QEMU's Cortex-M7, and counts each step's instructions and stack. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#include "arm.h"

#define COPROCESSOR_ACCESS (*(volatile uint32_t *)0xE000ED88)
#define SYSTICK ((volatile uint32_t *)0xE000E010)
enum { PAINTED_WORDS = 4096, PAINT = 0x5AA55AA5, TICK_MASK = 0xFFFFFF };

extern void _start(void);
static uint32_t steps, most_ticks, most_push_ticks, all_ticks, most_stack;

static void reset(void) {
    COPROCESSOR_ACCESS |= 0xFu << 20;
    SYSTICK[1] = TICK_MASK;
    SYSTICK[0] = 5;
    _start();
}

__attribute__((section(".vectors"), used)) static void *const vectors[] = {(void *)0x20400000, (void *)reset};

static uint32_t ticks_since(uint32_t before) { return (before - SYSTICK[2]) & TICK_MASK; }

static void report(void) {
    uint32_t rounds = 1000000, before = SYSTICK[2]; /* two million instructions, to say how many a tick is */
    __asm__ volatile("1: subs %0, #1\n bne 1b" : "+r"(rounds) : : "cc");
    printf("%lu %lu %lu %lu %lu %lu\n", steps, all_ticks, most_ticks, most_push_ticks, ticks_since(before), most_stack);
}

bool counted_push(arm_state *state, const float *rows, int count, arm_decision *decision) {
    const uint32_t before = SYSTICK[2];
    const bool is_new = arm_push(state, rows, count, decision);
    const uint32_t ticks = ticks_since(before);
    most_push_ticks = ticks > most_push_ticks ? ticks : most_push_ticks;
    return is_new;
}

void counted_step(arm_state *state, const float *emg, arm_decision *decision) {
    volatile uint32_t *top, word;
    __asm__ volatile("mov %0, sp" : "=r"(top));
    if (!steps++) atexit(report);
    for (word = 1; word <= PAINTED_WORDS; word++) top[-(int)word] = PAINT;
    const uint32_t before = SYSTICK[2];
    arm_step(state, emg, decision);
    const uint32_t ticks = ticks_since(before);
    for (word = PAINTED_WORDS; word && top[-(int)word] == PAINT;) word--;
    all_ticks += ticks;
    most_ticks = ticks > most_ticks ? ticks : most_ticks;
    most_stack = 4 * word > most_stack ? 4 * word : most_stack;
}
