#include "construction/cancellation.hpp"

#include <cmath>
#include <numeric>

#include "construction/delay_profiles.hpp"
#include "linalg/linalg.hpp"
#include "signal/whitening.hpp"

namespace ckmap {
namespace {

// What each transmitter's channel is multiplied by, in the slot that has been divided by the user's pilot's
// phase.
Matrix pilot_ratios(const SlotBatch& batch, int index, const std::vector<int>& rows) {
  const int size = static_cast<int>(rows.size());
  Matrix ratios(1 + batch.interferers, size);
  std::vector<std::complex<double>> values(size);
  for (int k = 0; k <= batch.interferers; ++k) {
    const Complex* pilots = k ? batch.interferer_pilots_in(index, k - 1) : batch.pilots_in(index);
    double power = 0;
    for (int n = 0; n < size; ++n) {
      const std::complex<double> own = batch.pilots_in(index)[rows[n]];
      values[n] = std::complex<double>(pilots[rows[n]]) * std::conj(own) / std::sqrt(std::norm(own));
      power += std::norm(values[n]) / size;
    }
    for (int n = 0; n < size && power > 0; ++n) ratios.set(k, n, Complex(values[n] / std::sqrt(power)));
  }
  return ratios;
}

// Unlisted interferers hide the listed ones' weaker delays, so a coloured residual is whitened for a second
// try.
void learn_and_separate(DelayProfiles& profiles, const Matrix& signal, const std::vector<bool>& dead,
                        Matrix& user, Matrix& residual) {
  constexpr int kRounds = 10, kWhitenedRounds = 5;
  constexpr float kColoured = 0.4f;
  profiles.learn(signal, kRounds);
  profiles.separate(signal, user, residual);
  if (energy(residual) == 0) return;

  thread_local Matrix scatter, whitened;
  thread_local Whitener whitener;
  double samples = signal.rows();
  for (int k = 0; k < profiles.transmitters(); ++k) samples -= profiles.degrees_of_freedom(k);
  spatial_scatter(residual, scatter);
  whitener.estimate(scatter, samples, 0, dead);
  if (whitener.whiteness() > kColoured) return;
  whitener.apply(signal, whitened);
  profiles.learn(whitened, kWhitenedRounds);
  profiles.separate(signal, user, residual);
}

}  // namespace

Canceller::Canceller(const Axis& band) {
  constexpr int kLargestPiece = 288;
  const std::vector<double>& positions = band.positions();
  std::vector<int> order(band.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::sort(order, {}, [&](int n) { return positions[n]; });
  const int count = (band.size() + kLargestPiece - 1) / kLargestPiece;
  for (std::int64_t piece = 0; piece < count; ++piece) {
    std::vector<int> rows(order.begin() + piece * band.size() / count,
                          order.begin() + (piece + 1) * band.size() / count);
    std::vector<std::int64_t> indices;
    for (const int n : rows) indices.push_back(static_cast<std::int64_t>(positions[n]));
    pieces_.push_back({std::move(rows), Axis(indices)});
  }
}

Canceller::Report Canceller::cancel(const SlotBatch& batch, int index, Slot& slot) const {
  constexpr double kLeastKept = 0.25;
  Report report{std::vector<float>(batch.interferers)};
  Matrix signal, user, residual;
  std::vector<float> moduli;
  for (const auto& [rows, axis] : pieces_) {
    signal.reshape(axis.size(), batch.antennas);
    moduli.clear();
    for (int n = 0; n < axis.size(); ++n) {
      signal.set_row(n, slot.channel, rows[n]);
      moduli.push_back(slot.weights.empty() ? 1 : std::sqrt(slot.weights[rows[n]]));
    }
    scale_rows(moduli, signal);
    const Matrix ratios = pilot_ratios(batch, index, rows);
    DelayProfiles profiles(axis, ratios);
    learn_and_separate(profiles, signal, slot.dead, user, residual);

    double taken = 0;
    for (int k = 0; k < batch.interferers; ++k) {
      if (!profiles.shares_users_sequence(k + 1)) taken += profiles.degrees_of_freedom(k + 1);
      if (profiles.heard(k + 1)) report.activity[k] = 1;
    }
    report.collision |= profiles.collision();
    // The interferers' filters also take their share of the user's weak paths; this gives it back.
    const double kept = 1 - taken / std::max(axis.size() - profiles.degrees_of_freedom(0), 1.0);
    add_scaled(residual, static_cast<float>(1 / std::max(kept, kLeastKept)), user);
    for (float& modulus : moduli) modulus = 1 / modulus;
    scale_rows(moduli, user);
    for (int n = 0; n < axis.size(); ++n) slot.channel.set_row(rows[n], user, n);
  }
  return report;
}

}  // namespace ckmap
