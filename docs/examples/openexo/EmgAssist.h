// A controller for OpenExo, for one joint. IT HAS NOT RUN ON A BOARD, only against a stand-in for OpenExo's classes.
//
//   emgvision stream ... --joints joints-assist.toml --arm --to "serial://COM5?binary=2&feedback=1"
//
// Put it in ExoCode/src with frame.h and frame2.h. docs/how-to/boards.md says how to choose it for a joint.
#pragma once
#include <math.h>

#include "Controller.h"
#include "frame2.h"

class EmgAssist : public _Controller {
  public:
    // Your robot's own limits. They hold whatever the computer sends, and when it sends nothing.
    static constexpr float LIMIT_NM = 6, RATE_NM_S = 30;
    static constexpr float ANGLE_AT_ZERO_DEG = 0;  // the map's angle where the motor was zeroed
    static constexpr uint32_t SILENCE_US = 100000, LONGEST_TURN_US = 10000;

    // The port must be one of its own, and begun at the address's baud rate: OpenExo's own messages have other frames.
    EmgAssist(config_defs::joint_id id, ExoData *exo_data, Stream &port) : _Controller(id, exo_data), _port(port) {}

    float calc_motor_cmd() override {
        const uint32_t now_us = micros(), turn_us = now_us - _turn_at_us;
        const bool is_enabled = _joint_data->motor.enabled && _data->get_status() == status_defs::messages::trial_on;
        _turn_at_us = now_us;
        if (turn_us > SILENCE_US) {  // Another controller has been running, so what waits in the port is old.
            while (_port.available()) _port.read();
            _wanted_nm = _torque_nm = 0;
        }
        while (_port.available()) {
            frame2 got;
            if (!frame2_push(&_parser, (uint8_t)_port.read(), &got)) continue;
            if (got.started_s == _newest.started_s && got.seq <= _newest.seq) continue;
            _newest = got, _heard_at_us = now_us;
            _wanted_nm = got.joints == 1 && got.assists == 1 && isfinite(got.torques_nm[0]) ? got.torques_nm[0] : 0;
            _answer(is_enabled);
        }
        if (now_us - _heard_at_us > SILENCE_US || !is_enabled) _wanted_nm = 0;
        const float most_nm = RATE_NM_S * 1e-6f * (float)(turn_us < LONGEST_TURN_US ? turn_us : LONGEST_TURN_US);
        _torque_nm += fminf(fmaxf(fminf(fmaxf(_wanted_nm, -LIMIT_NM), LIMIT_NM) - _torque_nm, -most_nm), most_nm);
        return _torque_nm;  // at the joint. OpenExo divides it by the gearing.
    }

  private:
    void _answer(bool is_enabled) {
        uint8_t answer[FRAME2_ANSWER_BYTES];
        const float angle_deg = ANGLE_AT_ZERO_DEG + _joint_data->position * 57.29578f;  // from radians
        frame2_answer(answer, _newest.seq, &angle_deg, 1, is_enabled);
        if (_port.availableForWrite() >= FRAME2_ANSWER_BYTES) _port.write(answer, sizeof answer);  // it never waits
    }

    Stream &_port;
    frame2_parser _parser = {};
    frame2 _newest = {};
    uint32_t _turn_at_us = 0, _heard_at_us = 0;
    float _wanted_nm = 0, _torque_nm = 0;
};
