#include "construction/cancellation.hpp"

#include <cmath>
#include <utility>

#include "construction/delay_profiles.hpp"
#include "linalg/linalg.hpp"
#include "signal/whitening.hpp"

namespace ckmap::fitting {
namespace {

// The modulations on some subcarriers, each at unit mean power or all zero.
Matrix modulations_of_piece(const Matrix& modulations, int first, int size) {
  Matrix piece(modulations.rows(), size);
  for (int k = 0; k < piece.rows(); ++k) {
    const auto value = [&](int n) { return std::complex<double>(modulations(k, first + n)); };
    double power = 0;
    for (int n = 0; n < size; ++n) power += std::norm(value(n)) / size;
    for (int n = 0; n < size && power > 0; ++n) piece.set(k, n, Complex(value(n) / std::sqrt(power)));
  }
  return piece;
}

// Unlisted interferers hide the listed ones' weaker delays, so a coloured residual is whitened for a second
// try. Returns the powers that the first try learned.
std::vector<float> learn_and_separate(DelayProfiles& profiles, const Matrix& signal, Matrix& user,
                                      Matrix& residual) {
  constexpr int kRounds = 10, kWhitenedRounds = 5;
  constexpr float kColoured = 0.4f;
  profiles.learn(signal, kRounds);
  const std::vector<float> powers = profiles.powers();
  profiles.separate(signal, user, residual);
  if (energy(residual) == 0) return powers;

  thread_local Matrix scatter, whitened;
  thread_local Whitener whitener;
  double samples = signal.rows();
  for (int k = 0; k < profiles.transmitters(); ++k) samples -= profiles.degrees_of_freedom(k);
  spatial_scatter(residual, scatter);
  whitener.estimate(scatter, samples, 0);
  if (whitener.whiteness() > kColoured) return powers;
  whitener.apply(signal, whitened);
  profiles.learn(whitened, kWhitenedRounds);
  profiles.separate(signal, user, residual);
  return powers;
}

}  // namespace

std::vector<bool> cancel_others(std::span<const std::int64_t> subcarriers, const Matrix& modulations,
                                Matrix& signal) {
  constexpr int kLargestPiece = 288;
  constexpr double kLeastKept = 0.25;
  std::vector<bool> heard(modulations.rows());
  const std::int64_t total = signal.rows(), count = (total + kLargestPiece - 1) / kLargestPiece;
  Matrix part, user, residual;
  std::vector<float> powers;
  std::int64_t stride = 0;
  for (std::int64_t piece = 0; piece < count; ++piece) {
    const int first = static_cast<int>(piece * total / count),
              size = static_cast<int>((piece + 1) * total / count) - first;
    const Axis axis(subcarriers.subspan(first, size));
    part.reshape(size, signal.cols());
    for (int n = 0; n < size; ++n) part.set_row(n, signal, first + n);
    const Matrix sent = modulations_of_piece(modulations, first, size);
    DelayProfiles profiles(axis, sent);
    // A sender has the same delays all along the band, which saves most of the rounds.
    if (std::exchange(stride, axis.stride()) == axis.stride()) profiles.start_from(powers);
    powers = learn_and_separate(profiles, part, user, residual);

    double taken = 0;
    for (int k = 1; k < sent.rows(); ++k) {
      if (!profiles.shares_users_sequence(k)) taken += profiles.degrees_of_freedom(k);
      if (profiles.heard(k)) heard[k] = true;
    }
    // The others' filters also take their share of the user's weak paths; this gives it back.
    const double kept = 1 - taken / std::max(size - profiles.degrees_of_freedom(0), 1.0);
    add_scaled(residual, static_cast<float>(1 / std::max(kept, kLeastKept)), user);
    for (int n = 0; n < size; ++n) signal.set_row(first + n, user, n);
  }
  return heard;
}

}  // namespace ckmap::fitting
