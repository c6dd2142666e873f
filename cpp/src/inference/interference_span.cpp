#include "inference/interference_span.hpp"

#include <numeric>

#include "inference/evidence.hpp"
#include "linalg/rows.hpp"
#include "linalg/values.hpp"

namespace ckmap {
namespace {

Matrix whitened_basis(const Matrix& span, const Whitener& shape) {
  if (span.rows() == 0) return span;
  return evaluated(
      transposed(low_rank(lower_product(shape.matrix(), evaluated(transposed(span))), 0).weights));
}

}  // namespace

std::optional<Matrix> interference_span(const Matrix& measured, double samples, const Whitener& shape,
                                        const std::vector<bool>& dead) {
  const int antennas = static_cast<int>(dead.size()),
            live = static_cast<int>(std::ranges::count(dead, false));
  const int most = std::min(tuning::kWidestSpan, live / 2);
  if (most == 0 || samples < tuning::kSamplesForSpan * live) return {};

  std::vector<float> noises(antennas);
  for (int m = 0; m < antennas; ++m) noises[m] = dead[m] ? 0 : shape.noise_of(m);
  const std::vector<float> weights = inverse_roots_of(noises), amplitudes = roots_of(noises);
  Matrix over_noise =
      with_scaled_rows(weights, evaluated(adjoint(with_scaled_rows(weights, whole(measured)))));
  for (int m = 0; m < antennas; ++m) over_noise.real(m)[m] -= !dead[m];

  // The largest eigenvalue of noise alone (Marchenko and Pastur, 1967), less its mean.
  const double edge = std::pow(1 + std::sqrt(live / samples), 2) - 1;
  Deflation deflation(std::move(over_noise));
  Matrix span(most, antennas);
  int rank = 0;
  for (; deflation.energy_left() > 0 && deflation.find() > edge * edge; ++rank) {
    if (rank == most) return {};
    deflation.remove();
    for (int m = 0; m < antennas; ++m) span.set(rank, m, amplitudes[m] * deflation.weights()[m]);
  }
  span.resize_rows(rank);
  return span;
}

SplitBySpan::SplitBySpan(const Matrix& samples, const Matrix& span, const Whitener& shape, int live_antennas)
    : basis(whitened_basis(span, shape)),
      coordinates(samples * evaluated(adjoint(basis))),
      outside(energies_by_row(samples)),
      outer_width(live_antennas - basis.rows()) {
  const std::vector<float> inside = energies_by_row(coordinates);
  for (std::size_t r = 0; r < outside.size(); ++r) outside[r] = std::max(outside[r] - inside[r], 0.0f);
  constexpr std::size_t kEnough = 512;
  std::vector<float> some;
  for (std::size_t r = 0; r < outside.size(); r += (outside.size() / kEnough) | 1) some.push_back(outside[r]);
  // The median of a sum of n exponential values lies a third below its mean.
  typical_level = quantile(std::move(some), 0.5) / (outer_width - 1.0 / 3);
}

double SplitBySpan::level_outside(Range elements) const {
  return std::accumulate(outside.begin() + elements.begin, outside.begin() + elements.end, 0.0) /
         elements.size() / outer_width;
}

bool SplitBySpan::misses(Range elements) const {
  const double ratio = level_outside(elements) / typical_level;
  return !(ratio < 1 || evidence_of_level(ratio, elements.size() * outer_width) < tuning::kDecisive);
}

}  // namespace ckmap
