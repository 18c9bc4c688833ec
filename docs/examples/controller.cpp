// Runs a signal graph with ONNX Runtime alone: controller signal.onnx samples.f32
// samples.f32 holds float32 rows of one value for each channel, in the model's order, unit and rate.
// Build: c++ -std=c++17 controller.cpp -I$ORT/include -L$ORT/lib -lonnxruntime -o controller

#include <onnxruntime_cxx_api.h>

#include <cstdio>
#include <filesystem>
#include <fstream>
#include <vector>

int main(int argc, char** argv) try {
  if (argc != 3) return std::fputs("usage: controller signal.onnx samples.f32\n", stderr), 2;
  Ort::Env env;
  env.DisableTelemetryEvents();
  Ort::Session session(env, std::filesystem::path(argv[1]).c_str(), Ort::SessionOptions());
  Ort::AllocatorWithDefaultOptions allocator;
  std::puts(session.GetModelMetadata().LookupCustomMetadataMapAllocated("emgvision", allocator).get());

  const Ort::TypeInfo type = session.GetInputTypeInfo(0);
  const std::vector<int64_t> shape = type.GetTensorTypeAndShapeInfo().GetShape();
  const size_t channels = shape[0], length = shape[1];
  std::vector<float> rows(channels * length), emg(rows.size());
  const std::streamoff bytes = rows.size() * sizeof(float);
  std::ifstream file(argv[2], std::ios::binary);
  if (!file.seekg(-bytes, std::ios::end).read(reinterpret_cast<char*>(rows.data()), bytes))
    return std::fprintf(stderr, "The model needs %zu samples.\n", length), 1;
  for (size_t i = 0; i < rows.size(); ++i) emg[i % channels * length + i / channels] = rows[i];

  const auto memory = Ort::MemoryInfo::CreateCpu(OrtArenaAllocator, OrtMemTypeDefault);
  const Ort::Value input = Ort::Value::CreateTensor<float>(memory, emg.data(), emg.size(), shape.data(), shape.size());
  const char *input_name = "emg", *output_name = "detections";
  const auto outputs = session.Run(Ort::RunOptions(), &input_name, &input, 1, &output_name, 1);
  const float* row = outputs[0].GetTensorData<float>();
  for (int64_t k = outputs[0].GetTensorTypeAndShapeInfo().GetShape()[0]; k > 0; --k, row += 5)
    std::printf("%d %.2f %.2f %.2f %.1f\n", static_cast<int>(row[2]), row[0], row[1], row[3], row[4]);
} catch (const Ort::Exception& error) {
  return std::fprintf(stderr, "%s\n", error.what()), 1;
}
