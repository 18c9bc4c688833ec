// A stand-in for a Teensy and two of its libraries. Volts come on standard input, and interrupts fire between loops.
// The command line gives five times in seconds: the switch is let go; it is held again; the computer stops reading;
// the timer dies; and the loop hangs. While the switch is off, somebody moves the joint to -40 degrees.
#pragma once
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>

enum { A0 = 14, OUTPUT = 1, INPUT_PULLUP = 2, HIGH = 1, WDT3 = 3 };
enum { RELEASED, HELD_AGAIN, DEAF, TIMER_DEAD, HUNG, TIMES };
static double now_us, period_us, times_us[TIMES], fed_us, timeout_us = 1e30;
static void (*on_timer)(), (*on_conversion)();
static bool is_converting, motors_run;
static float joint_deg = 3;

inline bool is_past(int time) { return now_us > times_us[time]; }
inline void fail(const char *why) { fputs(why, stderr), exit(1); }

struct IntervalTimer {
    void begin(void (*function)(), float microseconds) { on_timer = function, period_us = microseconds; }
};
static struct {
    int availableForWrite() { return is_past(DEAF) ? 0 : 64; }
    void print(const char *text) { is_past(DEAF) ? fail("blocked on Serial") : (void)fputs(text, stdout); }
    void printf(const char *format, double value) {
        if (motors_run) joint_deg = (float)value;
        std::printf(format, value);
    }
    void println() { puts(""); }
} Serial;
struct ADC {
    ADC *const adc0 = this;
    void setResolution(int) {}
    void setAveraging(int) {}
    void enableInterrupts(void (*function)()) { on_conversion = function; }
    void startSingleRead(int) { is_converting ? fail("a conversion was cut short") : (void)(is_converting = true); }
    int readSingle() {
        float volts;
        if (is_converting) fail("waited for a conversion");
        if (fread(&volts, sizeof volts, 1, stdin) != 1) exit(0);
        return (int)(volts / 3.3f * 4096 + 0.5f);
    }
};
struct WDT_timings_t { double timeout; };
template <int> struct WDT_T4 {
    void begin(WDT_timings_t timings) { timeout_us = 1000 * timings.timeout; }
    void feed() { fed_us = now_us; }
};

inline uint32_t micros() { return (uint32_t)(uint64_t)(now_us + 4294000000.0); }  // it wraps within a second
inline void pinMode(int, int) {}
inline void digitalWrite(int, bool level) { motors_run = level; }
inline int digitalRead(int) { return now_us < 5e4 || (is_past(RELEASED) && !is_past(HELD_AGAIN)); }

void measure_joints(float *joints_deg) { joints_deg[0] = joint_deg; }
void setup();
void loop();

int main(int, char **arguments) {
    for (int time = 0; time < TIMES; time++) times_us[time] = 1e6 * atof(arguments[time + 1]);
    setup();
    for (; now_us - fed_us < timeout_us; now_us += period_us) {
        if (now_us > times_us[HUNG] + 1e6) fail("no watchdog");
        if (is_past(RELEASED) && !is_past(HELD_AGAIN) && !motors_run) joint_deg = -40;
        if (!is_past(TIMER_DEAD)) on_timer();
        while (is_converting) is_converting = false, on_conversion();
        if (!is_past(HUNG)) loop();
    }
    puts("reset 0");
}
