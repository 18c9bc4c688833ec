// One turn of a loop of 500 Hz, for a test to call.
#include <algorithm>

#include "EmgAssist.h"

static ExoData exo;
static Stream port;
static EmgAssist controller(config_defs::joint_id::left_elbow, &exo, port);

extern "C" float turn(const uint8_t *received, int count, float radians, int is_on, uint8_t *answer) {
    clock_us += 2000;
    exo.elbow.position = radians, exo.status = is_on ? status_defs::messages::trial_on : status_defs::messages::trial_off;
    port.waiting.insert(port.waiting.end(), received, received + count);
    port.written.clear();
    const float torque_nm = controller.calc_motor_cmd();
    std::copy(port.written.begin(), port.written.end(), answer);
    return torque_nm;
}
