// A stand-in for the few parts of OpenExo and of Arduino that the example uses, under their names there.
#pragma once
#include <cstdint>
#include <deque>
#include <vector>

static uint32_t clock_us = 4294000000u;  // it wraps within a second
inline uint32_t micros() { return clock_us; }

struct Stream {
    std::deque<uint8_t> waiting;
    std::vector<uint8_t> written;
    int available() { return (int)waiting.size(); }
    int availableForWrite() { return 63; }
    int read() {
        const int byte = waiting.front();
        return waiting.pop_front(), byte;
    }
    void write(const uint8_t *bytes, unsigned long count) { written.insert(written.end(), bytes, bytes + count); }
};

namespace config_defs { enum class joint_id { left_elbow }; }
namespace status_defs { namespace messages { const uint16_t trial_off = 1, trial_on = 2; } }
struct JointData { struct { bool enabled = true; } motor; float position = 0; };
struct ExoData {
    JointData elbow;
    uint16_t status = status_defs::messages::trial_on;
    uint16_t get_status() { return status; }
};

class _Controller {
  public:
    _Controller(config_defs::joint_id, ExoData *exo_data) : _data(exo_data), _joint_data(&exo_data->elbow) {}
    virtual ~_Controller() {}
    virtual float calc_motor_cmd() = 0;

  protected:
    ExoData *_data;
    JointData *_joint_data;
};
