/* The frames of `emgvision stream --to "serial://PORT?binary=2&feedback=1"`, or of udp://, and the answers to them.
 * It is C99, with no heap. Give it each byte as it comes. It passes over a frame that is cut short or damaged. */
#ifndef EMGVISION_FRAME2_H
#define EMGVISION_FRAME2_H

#include "frame.h"

enum { FRAME2_BYTES = 84, FRAME2_ANSWER_BYTES = 48 };

typedef struct {
    uint8_t state;      /* 0 is ok. Any other is a stop. */
    uint32_t started_s; /* Another value is another stream, whose seq begins again. */
    uint32_t seq;       /* Within a stream, obey a frame only if this has grown. */
    float joints_deg[FRAME_JOINTS];
    float torques_nm[FRAME_JOINTS]; /* Obey them at a stop too, where they fall to zero. */
    uint8_t joints;
    uint8_t assists; /* Bit n is set where joint n gets a torque, and no position. */
    bool unknown;
} frame2;

typedef struct {
    uint8_t last[FRAME2_BYTES]; /* Start it as zeros. */
} frame2_parser;

/* True when this byte completes a sound frame, which is then in `out`. */
static inline bool frame2_push(frame2_parser *parser, uint8_t byte, frame2 *out) {
    uint8_t *last = parser->last;
    memmove(last, last + 1, FRAME2_BYTES - 1);
    last[FRAME2_BYTES - 1] = byte;
    if (last[0] != 0xE5 || last[1] != 0x47 || last[2] != 2 || last[40] > FRAME_JOINTS) return false;
    if (frame_crc32(last, 80) != frame_number(last + 80)) return false;
    out->state = last[3];
    out->seq = frame_number(last + 4);
    for (int joint = 0; joint < FRAME_JOINTS; joint++) {
        const uint32_t angle = frame_number(last + 8 + 4 * joint), torque = frame_number(last + 48 + 4 * joint);
        memcpy(&out->joints_deg[joint], &angle, sizeof angle);
        memcpy(&out->torques_nm[joint], &torque, sizeof torque);
    }
    out->joints = last[40];
    out->unknown = last[41] & 1;
    out->assists = last[42];
    out->started_s = frame_number(last + 44);
    return true;
}

static inline void frame2_put(uint8_t *bytes, uint32_t number) {
    for (int place = 0; place < 4; place++) bytes[place] = (uint8_t)(number >> 8 * place);
}

/* Writes the answer to the frame `seq`: the measured angles of all the map's joints, and the enable switch. */
static inline void frame2_answer(
    uint8_t out[FRAME2_ANSWER_BYTES], uint32_t seq, const float *joints_deg, uint8_t joints, bool is_enabled) {
    memset(out, 0, FRAME2_ANSWER_BYTES);
    out[0] = 0xE5, out[1] = 0x52, out[2] = 1, out[3] = is_enabled, out[40] = joints;
    frame2_put(out + 4, seq);
    for (int joint = 0; joint < joints && joint < FRAME_JOINTS; joint++) {
        uint32_t bits;
        memcpy(&bits, &joints_deg[joint], sizeof bits);
        frame2_put(out + 8 + 4 * joint, bits);
    }
    frame2_put(out + 44, frame_crc32(out, 44));
}

#endif
