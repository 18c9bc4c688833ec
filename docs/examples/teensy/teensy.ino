// A controller on a Teensy 4.1. IT HAS NOT RUN ON A BOARD, only against stand-ins for the libraries.
//
//   emgvision export --weights MODEL --input stream --joints joints.toml --rate 1000 --unit V --out teensy/arm.c
//
// The model must have been calibrated on this very amplifier, since its gains are in volts at these pins.
#include <ADC.h>  // It comes with Teensyduino.
#include <Arduino.h>
#include <Watchdog_t4.h>  // github.com/tonton81/WDT_T4

#include "arm.h"

static_assert(ARM_IS_GOOD, "This model is not known to fit its wearer. Calibrate it, and export it again.");
static_assert(ARM_JOINTS > 0, "Export it with --joints.");
static_assert(ARM_ASSISTS == 0, "This sketch drives positions. It cuts the motors at a stop, and torques must fall.");
static_assert(ARM_UNIT[0] == 'V', "Export it with --unit V.");
static_assert(ARM_CHANNELS <= 10, "A0 to A9 are read.");

const int ENABLE_PIN = 2;  // A switch to ground, which the wearer or the therapist holds. A broken wire is "off".
const int MOTORS_PIN = 3;  // High lets the motors run. Pull it down with a resistor, so that a reset stops them.
const float VOLTS_PER_COUNT = 3.3f / 4096;
const uint32_t STALL_US = 100000;
const int WATCHDOG_MS = 150;

// Your encoders go here. Until you define this, the joints are taken to stand where they were last sent.
void measure_joints(float *joints_deg) __attribute__((weak));

static arm_state state;
static ADC adc;
static IntervalTimer timer;
static WDT_T4<WDT3> watchdog;
static float blocks[2][ARM_CHANNELS * ARM_STEP];  // The interrupts fill one, while the loop reads the other.
static volatile uint32_t blocks_filled;
static volatile int channel = ARM_CHANNELS;  // That which is being converted. ARM_CHANNELS is none.
static volatile bool has_overrun;
static uint32_t blocks_taken, taken_at_us;
static bool was_enabled, was_released;  // After a reset, nothing moves until the switch has been let go once.
static float setpoints_deg[ARM_JOINTS];

// Your motors go here. With `enabled` false, they must stop where they are.
static void drive(bool enabled, const char *why) {
    digitalWrite(MOTORS_PIN, enabled);
    if (Serial.availableForWrite() < 16 + 9 * ARM_JOINTS) return;  // A computer that does not read would block us.
    Serial.print(enabled ? "ok" : why);
    for (float degrees : setpoints_deg) Serial.printf(" %.2f", (double)degrees);
    Serial.println();
}

// Neither interrupt waits. The timer starts the first conversion, and the end of each starts the next.
static void start_row() {
    if (channel < ARM_CHANNELS) has_overrun = true;
    channel = 0;
    adc.adc0->startSingleRead(A0);
}

static void take_sample() {
    static int at;
    blocks[blocks_filled % 2][channel * ARM_STEP + at] = VOLTS_PER_COUNT * (float)adc.adc0->readSingle();
    channel = channel + 1;
    if (channel < ARM_CHANNELS) {
        adc.adc0->startSingleRead(A0 + channel);
    } else if (++at == ARM_STEP) {
        at = 0;
        blocks_filled = blocks_filled + 1;
    }
}

static void stop(const char *why) {
    arm_restart(&state);  // Nothing moves until the arm has been at rest.
    taken_at_us = micros();
    was_enabled = false;
    drive(false, why);
}

void setup() {
    pinMode(MOTORS_PIN, OUTPUT);
    pinMode(ENABLE_PIN, INPUT_PULLUP);
    arm_reset(&state);
    adc.adc0->setResolution(12);
    adc.adc0->setAveraging(1);
    adc.adc0->enableInterrupts(take_sample);
    WDT_timings_t timings;
    timings.timeout = WATCHDOG_MS;
    watchdog.begin(timings);
    timer.begin(start_row, 1e6f / ARM_RATE_HZ);
    taken_at_us = micros();
}

void loop() {
    watchdog.feed();
    const uint32_t filled = blocks_filled;
    if (filled == blocks_taken) {
        if (micros() - taken_at_us > STALL_US) stop("stalled");
        return;
    }
    const bool has_missed = filled - blocks_taken > 1 || has_overrun;
    blocks_taken = filled;
    taken_at_us = micros();
    has_overrun = false;
    if (has_missed) return stop("lagging");
    const bool is_released = digitalRead(ENABLE_PIN) == HIGH;
    was_released = was_released || is_released;
    if (is_released || !was_released) return stop("disabled");

    if (!was_enabled && measure_joints) {  // The joints may have been moved while the motors were off.
        float measured_deg[ARM_JOINTS];
        measure_joints(measured_deg);
        arm_set_joints(&state, measured_deg);
    }
    arm_decision decision;
    arm_step(&state, blocks[(filled - 1) % 2], &decision);
    memcpy(setpoints_deg, decision.joints_deg, sizeof setpoints_deg);
    was_enabled = decision.status == 0;
    drive(was_enabled, arm_status_names[decision.status]);
}
