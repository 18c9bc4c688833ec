// A control loop that needs only ONNX Runtime: controller controller.onnx < samples.f32
// The samples come on standard input, as float32 rows of one value for each channel, in the graph's order, unit and
// rate. The loop moves one joint with the first two motions, and prints where a real one would drive its motor.
// Build: c++ -std=c++17 -pthread controller.cpp -I$ORT/include -L$ORT/lib -lonnxruntime -o controller

#include <onnxruntime_cxx_api.h>

#include <algorithm>
#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <filesystem>
#include <future>
#include <vector>
#ifdef _WIN32
#include <fcntl.h>
#include <io.h>
#endif

constexpr double kLowDeg = -60, kHighDeg = 70, kSpeedDegS = 60;
constexpr std::chrono::milliseconds kStall(100);

// Your own acquisition goes here. It runs in a thread of its own, so that the loop can notice a stall.
static bool ReadRows(std::vector<float>* rows) {
  return std::fread(rows->data(), sizeof(float), rows->size(), stdin) == rows->size();
}

int main(int argc, char** argv) try {
  if (argc != 2) {
    std::fputs("usage: controller controller.onnx < samples.f32\n", stderr);
    return 2;
  }
#ifdef _WIN32
  _setmode(_fileno(stdin), _O_BINARY);
#endif
  Ort::Env env;
  env.DisableTelemetryEvents();
  Ort::SessionOptions options;
  options.SetIntraOpNumThreads(1);
  Ort::Session session(env, std::filesystem::path(argv[1]).c_str(), options);
  Ort::AllocatorWithDefaultOptions allocator;
  const auto verdict = session.GetModelMetadata().LookupCustomMetadataMapAllocated("verdict", allocator);
  if (!verdict || std::strcmp(verdict.get(), "\"good\"") != 0) {  // the values are JSON
    std::fprintf(stderr, "%s is not known to fit its wearer. Calibrate it, and export it again.\n", argv[1]);
    return 1;
  }
  const double rate_hz = std::atof(session.GetModelMetadata().LookupCustomMetadataMapAllocated("rate_hz", allocator).get());
  const auto kept_text = session.GetModelMetadata().LookupCustomMetadataMapAllocated("kept_after_gap", allocator);
  const int kept = kept_text ? std::atoi(kept_text.get()) : 0;  // the state's last values, such as the stop for a turned band

  const Ort::TypeInfo emg_type = session.GetInputTypeInfo(0), state_type = session.GetInputTypeInfo(1);
  const std::vector<int64_t> emg_shape = emg_type.GetTensorTypeAndShapeInfo().GetShape();
  const std::vector<int64_t> state_shape = state_type.GetTensorTypeAndShapeInfo().GetShape();
  const size_t channels = emg_shape[0], step = emg_shape[1];
  std::vector<float> rows(channels * step), emg(rows.size()), state(state_shape[0], 0.0f);
  const auto memory = Ort::MemoryInfo::CreateCpu(OrtArenaAllocator, OrtMemTypeDefault);
  const Ort::Value inputs[] = {
      Ort::Value::CreateTensor<float>(memory, emg.data(), emg.size(), emg_shape.data(), emg_shape.size()),
      Ort::Value::CreateTensor<float>(memory, state.data(), state.size(), state_shape.data(), state_shape.size())};
  const char* input_names[] = {"emg", "state"};
  const char* output_names[] = {"status", "effort", "next_state"};

  double joint_deg = 0;
  while (true) {
    std::future<bool> arrival = std::async(std::launch::async, ReadRows, &rows);
    while (arrival.wait_for(kStall) == std::future_status::timeout) {
      std::fill(state.begin(), state.end() - kept, 0.0f);  // after a gap, the graph starts again and waits for rest
      std::printf("stalled %.2f\n", joint_deg);
      std::fflush(stdout);
    }
    if (!arrival.get()) break;
    for (size_t i = 0; i < rows.size(); ++i) emg[i % channels * step + i / channels] = rows[i];

    const auto outputs = session.Run(Ort::RunOptions(), input_names, inputs, 2, output_names, 3);
    const bool is_ok = outputs[0].GetTensorData<float>()[0] == 0;
    const float* effort = outputs[1].GetTensorData<float>();  // 0 for each motion that is not commanded
    std::copy_n(outputs[2].GetTensorData<float>(), state.size(), state.begin());
    if (is_ok) {
      const double drive = std::min(effort[0], 1.0f) - std::min(effort[1], 1.0f);
      joint_deg = std::clamp(joint_deg + drive * kSpeedDegS * step / rate_hz, kLowDeg, kHighDeg);
    }
    std::printf("%s %.2f\n", is_ok ? "ok" : "stopped", joint_deg);
    std::fflush(stdout);
  }
  std::printf("ended %.2f\n", joint_deg);
} catch (const Ort::Exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
