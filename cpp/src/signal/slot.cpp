#include "signal/slot.hpp"

#include <bit>
#include <cmath>
#include <cstdint>
#include <numeric>
#include <stdexcept>

#include "linalg/linalg.hpp"
#include "linalg/pieces.hpp"

namespace ckmap {
namespace {

// The largest magnitude of any real or imaginary part. As integers, NaN and infinity sort above all numbers.
float largest_part(const Complex* values, int rows, std::ptrdiff_t cols) {
  const auto of_piece = [parts = reinterpret_cast<const float*>(values), cols](Range piece) {
    std::int32_t largest = 0;
    for (std::ptrdiff_t i = 2 * cols * piece.begin; i < 2 * cols * piece.end; ++i)
      largest = std::max(largest, std::bit_cast<std::int32_t>(parts[i]) & 0x7fffffff);
    return largest;
  };
  return std::bit_cast<float>(sum_of_pieces(
      rows, 2 * cols, of_piece, [](std::int32_t part, std::int32_t& all) { all = std::max(all, part); }));
}

// A power of two near 1 / value, so that scaling by it is exact.
float normalizer(float value) { return std::ldexp(1.0f, std::clamp(-std::ilogb(value), -126, 126)); }

// channel(n, m) = gain * received(n, m) * reciprocals(0, n), and each antenna's energy, in one pass.
std::vector<float> divide(const Complex* received, int antennas, float gain, const Matrix& reciprocals,
                          Matrix& channel) {
  const int subcarriers = reciprocals.cols();
  antennas % Matrix::kPadding ? channel.reset(subcarriers, antennas) : channel.reshape(subcarriers, antennas);
  const auto divide_row = [=](const float* __restrict in, Complex by, float* __restrict re,
                              float* __restrict im, float* __restrict sums) {
    for (int m = 0; m < antennas; ++m) {
      const float x = gain * in[2 * m], y = gain * in[2 * m + 1];
      sums[m] += x * x + y * y;
      re[m] = x * by.real() - y * by.imag();
      im[m] = x * by.imag() + y * by.real();
    }
  };
  const auto of_piece = [&](Range rows) {
    std::vector<float> energies(antennas);
    for (int n = rows.begin; n < rows.end; ++n)
      divide_row(reinterpret_cast<const float*>(received + std::ptrdiff_t{n} * antennas), reciprocals(0, n),
                 channel.real(n), channel.imag(n), energies.data());
    return energies;
  };
  return sum_of_pieces(subcarriers, channel.row_stride(), of_piece, add_entries);
}

}  // namespace

void Slot::load(const SlotBatch& batch, int index) {
  constexpr float kWeakestPilot = 1e-12f, kConstantModulus = 1.01f, kDeadAntenna = 1e-9f;
  const int subcarriers = batch.subcarriers, antennas = batch.antennas;
  const float peak = largest_part(batch.received_in(index), subcarriers, antennas);
  const float pilot_peak = largest_part(batch.pilots_in(index), subcarriers, 1);
  if (!std::isfinite(peak))
    throw std::invalid_argument("received: expected finite values, got NaN or infinity");
  if (!std::isfinite(pilot_peak))
    throw std::invalid_argument("pilots: expected finite values, got NaN or infinity");

  thread_local Matrix divisors;
  const float pilot_gain = pilot_peak > 0 ? normalizer(pilot_peak) : 1,
              gain = peak > 0 ? normalizer(peak) : 1;
  divisors.load(batch.pilots_in(index), 1, subcarriers, pilot_gain);
  column_energies(divisors, weights);
  const auto [weakest, strongest] = std::ranges::minmax(weights);
  if (weakest < kWeakestPilot)
    throw std::invalid_argument("pilots: expected no zeros, got one that is zero or 120 dB below the others");
  const bool constant_modulus = strongest < kConstantModulus * weakest;
  const auto mean_weight = static_cast<float>(energy(divisors) / subcarriers);

  float* __restrict re = divisors.real(0), * __restrict im = divisors.imag(0);
  for (int n = 0; n < subcarriers; ++n) {
    re[n] /= weights[n];
    im[n] /= -weights[n];
    weights[n] /= mean_weight;
  }
  const std::vector<float> energies = divide(batch.received_in(index), antennas, gain, divisors, channel);
  const float total = std::accumulate(energies.begin(), energies.end(), 0.0f);
  dead.clear();
  for (int m = 0; m < antennas; ++m) {
    if (energies[m] >= kDeadAntenna * total / static_cast<float>(antennas)) continue;
    dead.resize(antennas);
    dead[m] = true;
  }
  if (constant_modulus) weights.clear();
  unit = peak > 0 ? static_cast<double>(pilot_gain) / gain : 0;
  pilot_power = mean_weight / (static_cast<double>(pilot_gain) * pilot_gain);
  power = total / (mean_weight * static_cast<float>(subcarriers) * static_cast<float>(antennas));
}

}  // namespace ckmap
