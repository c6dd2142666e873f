#include "signal/axis.hpp"

#include <cmath>
#include <numeric>
#include <stdexcept>

#include "linalg/linalg.hpp"
#include "linalg/pieces.hpp"

namespace ckmap {

void make_phasors(std::span<const double> rows, std::span<const double> cols, Matrix& phasors) {
  // Adding and removing this rounds to an integer, and unlike nearbyint it vectorises on every target.
  constexpr double kRounder = 0x1.8p52;
  const int width = static_cast<int>(cols.size());
  phasors.reset(static_cast<int>(rows.size()), width);
  for_each_piece(Pieces(phasors), [=, &phasors](Range piece) {
    for (int i = piece.begin; i < piece.end; ++i) {
      const double rate = rows[i] / kTwoPi;
      float* __restrict re = phasors.real(i), * __restrict im = phasors.imag(i);
      for (int j = 0; j < width; ++j) {
        const double turns = rate * cols[j];
        const auto half = static_cast<float>((turns - ((turns + kRounder) - kRounder)) * std::numbers::pi);
        const float x = half * half;
        const float sine =
            half * (1 + x * (-1.f / 6 + x * (1.f / 120 +
                                             x * (-1.f / 5040 + x * (1.f / 362880 - x * (1.f / 39916800))))));
        const float cosine =
            1 + x * (-.5f +
                     x * (1.f / 24 + x * (-1.f / 720 +
                                          x * (1.f / 40320 + x * (-1.f / 3628800 + x * (1.f / 479001600))))));
        re[j] = cosine * cosine - sine * sine;
        im[j] = -2 * sine * cosine;
      }
    }
  });
}

void delay_rows(std::span<const double> positions, double delay, Matrix& samples) {
  thread_local Matrix ramp;
  make_phasors({&delay, 1}, positions, ramp);
  scale_rows(ramp, samples);
}

Axis::Axis(std::span<const std::int64_t> indices) {
  constexpr std::int64_t kMaxSpan = 1 << 20, kMaxIndex = std::int64_t{1} << 60;
  std::vector<std::int64_t> sorted(indices.begin(), indices.end());
  std::sort(sorted.begin(), sorted.end());
  if (sorted.empty() || std::adjacent_find(sorted.begin(), sorted.end()) != sorted.end())
    throw std::invalid_argument("indices: expected at least one, all distinct");
  const std::int64_t lowest = sorted.front(), highest = sorted.back();
  if (lowest < -kMaxIndex || highest > kMaxIndex || highest - lowest > kMaxSpan)
    throw std::invalid_argument("indices: expected a span of at most 2^20");
  std::int64_t divisor = 0;
  for (const std::int64_t index : sorted) divisor = std::gcd(divisor, index - lowest);
  stride_ = std::max<std::int64_t>(divisor, 1);
  span_ = static_cast<int>((highest - lowest) / stride_) + 1;
  centre_ = lowest + span_ / 2 * stride_;
  for (const std::int64_t index : indices) positions_.push_back(position_of(index));
  fourier_ = Fourier(span_ > 1 ? 2 * span_ : 1);
  for (const double position : positions_) places_.push_back(wrap_bin(static_cast<int>(position)));
}

Axis Axis::consecutive(int size) {
  std::vector<std::int64_t> indices(size);
  std::iota(indices.begin(), indices.end(), 0);
  return Axis(indices);
}

double Axis::position_of(std::int64_t index) const {
  return (static_cast<double>(index) - static_cast<double>(centre_)) / static_cast<double>(stride_);
}

int Axis::nearest_bin(double frequency) const {
  return wrap_bin(static_cast<int>(std::lround(std::remainder(frequency, kTwoPi) / kTwoPi * grid_size())));
}

void Axis::analyze(const Matrix& samples, Matrix& spectrum, const Matrix* modulation) const {
  analyze(samples, FourierOutputs{&spectrum}, modulation);
}

std::vector<float> Axis::profile(const Matrix& samples, const Matrix* modulation) const {
  std::vector<float> energies;
  analyze(samples, FourierOutputs{.profile = &energies}, modulation);
  return energies;
}

void Axis::analyze(const Matrix& samples, const FourierOutputs& outputs, const Matrix* modulation) const {
  fourier_transform(fourier_, samples, places_, modulation, outputs);
}

void Axis::synthesize(const Matrix& spectrum, Matrix& samples) const {
  std::vector<int> bins(grid_size()), mirrored;
  std::iota(bins.begin(), bins.end(), 0);
  for (const int place : places_) mirrored.push_back(place > 0 ? grid_size() - place : 0);
  fourier_transform(fourier_, spectrum, bins, nullptr, {&samples, mirrored});
}

void delay_steering(std::span<const double> positions, std::span<const PathPoint> paths, Matrix& steering) {
  std::vector<double> delays(paths.size());
  std::ranges::transform(paths, delays.begin(), &PathPoint::delay);
  make_phasors(positions, delays, steering);
}

}  // namespace ckmap
