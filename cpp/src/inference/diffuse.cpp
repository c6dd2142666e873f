// In a basis of delay directions and one of spatial directions, prior and disturbance are both diagonal, and
// the Wiener filter is one factor for each entry.
#include "inference/diffuse.hpp"

#include <cmath>
#include <numeric>

#include "inference/variances.hpp"
#include "linalg/eigenbasis.hpp"
#include "linalg/values.hpp"

namespace ckmap {
namespace {

struct SpatialDirections {
  Matrix analysis, synthesis;  // right factors, from antennas to directions of unit noise and back
  std::vector<float> variances, energies;
};

SpatialDirections spatial_directions(const Matrix& spread, const Disturbance& wideband) {
  const Whitener& whitener = wideband.shape;
  const Matrix half = lower_product(whitener.matrix(), spread);
  Eigenbasis basis(lower_product(whitener.matrix(), evaluated(adjoint(half))));
  for (float& value : basis.values) value += Eigenbasis::kResolution / 10 * basis.values.front();
  Matrix analysis = basis.rotation * whitener.matrix();

  // Shrinkage leaves the strongest interferers somewhat above the level of the noise, where they would pass
  // for signal.
  std::vector<float> noises(analysis.rows(), 1);
  if (wideband.measured.rows() > 0) {
    const Matrix passed = analysis * whole(wideband.measured);
    for (int m = 0; m < analysis.rows(); ++m) {
      noises[m] = std::max(row_dot(analysis, m, passed, m).real(), 1.0f);
      basis.values[m] /= noises[m];
    }
  }
  Matrix synthesis =
      with_scaled_rows(roots_of(noises), evaluated(conjugated(basis.rotation * whitener.factor())));
  std::vector<float> energies = energies_by_row(synthesis);
  return {evaluated(transposed(with_scaled_rows(inverse_roots_of(noises), std::move(analysis)))),
          std::move(synthesis), basis.values, std::move(energies)};
}

struct DelayDirections {
  Matrix basis;  // [direction, row of the segment], orthonormal under the pilots' weights
  std::vector<float> variances, energies;
};

DelayDirections delay_directions(const Matrix& root, std::span<const float> weights) {
  Eigenbasis seen(gram_of(with_scaled_rows(roots_of(weights), evaluated(transposed(root)))));
  seen.keep_above(0);
  Matrix basis = conjugated(with_scaled_rows(inverse_roots_of(seen.values), seen.rotation)) * root;
  std::vector<float> energies = energies_by_row(basis);
  return {std::move(basis), seen.values, std::move(energies)};
}

}  // namespace

DiffusePosterior solve_diffuse(const Observation& observation, const Matrix& signal,
                               std::span<const Pilots> modes, const DiffusePrior& prior,
                               const Disturbance& wideband) {
  const Band& band = *observation.band;
  const int antennas = observation.antennas();
  const SpatialDirections space = spatial_directions(prior.spatial, wideband);
  const std::vector<float> precisions = wideband.precisions();
  DiffusePosterior posterior;
  Matrix rest = signal;
  for (const Pilots& pilots : modes) {
    const Matrix sums = matched(observation, weighted(pilots, precisions), rest);
    std::vector<float> weights;
    for (const Complex product : pilot_products(observation, pilots, pilots, precisions))
      weights.push_back(product.real());

    Matrix& channel = posterior.channels.emplace_back(band.size(), antennas);
    double error = 0;
    for (std::size_t g = 0; g < band.segments.size(); ++g) {
      const Matrix& root = prior.delay_roots[g];
      if (root.rows() == 0) continue;
      const int first = band.segments[g].first, count = root.cols();
      const DelayDirections delay = delay_directions(root, std::span(weights).subspan(first, count));
      const Matrix entries = (conjugated(delay.basis) * rows_of(sums, first, count)) * space.analysis;
      const Matrix shares = learn_signal_shares(entries, delay.variances, space.variances, prior.least_scale);
      paste_columns(transposed(delay.basis) * (entrywise_product(entries, shares) * space.synthesis), 0,
                    channel, first);

      // With unit noise, an entry's posterior variance is its share. What no pilot sees keeps its prior.
      const double seen =
          std::inner_product(delay.variances.begin(), delay.variances.end(), delay.energies.begin(), 0.0);
      error += std::max(energy(root) - seen, 0.0) * antennas * prior.least_scale;
      for (int d = 0; d < shares.rows(); ++d) {
        const float* row = shares.real(d);
        posterior.freedom += std::accumulate(row, row + antennas, 0.0f);
        error += delay.energies[d] * std::inner_product(row, row + antennas, space.energies.begin(), 0.0f);
      }
    }
    posterior.error_variances.push_back(error / band.size() / antennas);
    add_transmission(observation, pilots, channel, -1, rest);
  }
  posterior.transmission = signal - rest;
  return posterior;
}

}  // namespace ckmap
