// In a basis of delay directions and one of spatial directions, prior and disturbance are both diagonal, and
// the Wiener filter is one factor for each entry.
#include "inference/diffuse.hpp"

#include <cmath>
#include <numeric>

#include "linalg/eigenbasis.hpp"
#include "linalg/rows.hpp"
#include "linalg/values.hpp"

namespace ckmap {
namespace {

struct SpatialDirections : DirectionPriors {
  Matrix analysis, synthesis;  // right factors, from antennas to directions of unit noise and back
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
  return {{basis.values, std::move(energies)},
          evaluated(transposed(with_scaled_rows(inverse_roots_of(noises), std::move(analysis)))),
          std::move(synthesis)};
}

struct DelayDirections : DirectionPriors {
  Matrix basis;  // [direction, row of the segment], orthonormal under the pilots' weights
};

DelayDirections delay_directions(const Matrix& root, const Matrix& root_at_pilots,
                                 std::span<const float> weights) {
  Eigenbasis seen(gram_of(with_scaled_rows(roots_of(weights), root_at_pilots)));
  seen.keep_above(0);
  Matrix basis = conjugated(with_scaled_rows(inverse_roots_of(seen.values), seen.rotation)) * root;
  std::vector<float> energies = energies_by_row(basis);
  return {{seen.values, std::move(energies)}, std::move(basis)};
}

// What the matched filter of one mode gives, on the rows of the band where it has pilots.
class ModeSums {
 public:
  ModeSums(const Observation& observation, const Pilots& pilots, std::span<const float> precisions,
           const Matrix& residual, const Averaging* averaging)
      : observation_(observation),
        pilots_(pilots),
        precisions_(precisions),
        residual_(residual),
        averaging_(averaging),
        filter_(observation, weighted(pilots, precisions)) {}

  // The residual is to hold this much more of the first `count` modes of a diffuse part.
  void include(const DiffusePosterior& part, std::size_t count, float factor) {
    for (std::size_t mode = 0; mode < count; ++mode) {
      terms_.push_back(
          {pilot_products(observation_, pilots_, part.modes[mode], precisions_), &part.channels[mode]});
      for (Complex& product : terms_.back().products) product *= factor;
    }
  }

  Matrix at(std::span<const int> rows) const {
    Matrix sums = filter_(residual_, {rows.front(), rows.back() + 1});
    if (sums.rows() > std::ssize(rows)) sums = chosen_rows(sums, rows, rows.front());
    if (averaging_) sums = averaged(observation_, *averaging_, sums, rows);
    for (const auto& [products, channel] : terms_)
      for (int i = 0; i < sums.rows(); ++i) add_row(products[rows[i]], *channel, rows[i], sums, i);
    return sums;
  }

 private:
  struct Term {
    std::vector<Complex> products;
    const Matrix* channel;
  };

  const Observation& observation_;
  const Pilots& pilots_;
  std::span<const float> precisions_;
  const Matrix& residual_;
  const Averaging* averaging_;
  MatchedFilter filter_;
  std::vector<Term> terms_;
};

struct SegmentErrors {
  double energy = 0, freedom = 0;
};

// Writes the segment's rows of `channel`. `products` are those of the mode's pilots with themselves.
SegmentErrors solve_segment(const Segment& segment, const Matrix& root, const DiffuseLevels& levels,
                            const SpatialDirections& space, const ModeSums& sums,
                            std::span<const Complex> products, Matrix& channel) {
  const int antennas = channel.cols();
  std::vector<int> rows;
  std::vector<float> weights;
  for (int n = segment.first; n < segment.first + root.cols(); ++n)
    if (products[n].real() > 0) rows.push_back(n), weights.push_back(products[n].real());
  if (rows.empty() || root.rows() == 0) return {energy(root) * antennas * levels.least_scale, 0};

  const DelayDirections delay =
      delay_directions(root, chosen_rows(evaluated(transposed(root)), rows, segment.first), weights);
  const Matrix at_pilots = chosen_rows(evaluated(transposed(delay.basis)), rows, segment.first);
  const Matrix entries = (adjoint(at_pilots) * sums.at(rows)) * space.analysis;
  const Matrix shares = learn_signal_shares(entries, delay, space, levels);
  paste_columns(transposed(delay.basis) * (entrywise_product(entries, shares) * space.synthesis), 0, channel,
                segment.first);

  // With unit noise, an entry's posterior variance is its share. What no pilot sees keeps its prior.
  const double seen =
      std::inner_product(delay.variances.begin(), delay.variances.end(), delay.energies.begin(), 0.0);
  SegmentErrors errors{std::max(energy(root) - seen, 0.0) * antennas * levels.least_scale};
  for (int d = 0; d < shares.rows(); ++d) {
    const float* row = shares.real(d);
    errors.freedom += std::accumulate(row, row + antennas, 0.0f);
    errors.energy +=
        delay.energies[d] * std::inner_product(row, row + antennas, space.energies.begin(), 0.0f);
  }
  return errors;
}

}  // namespace

void DiffusePosterior::add_to(float factor, Matrix& signal) const {
  for (std::size_t mode = 0; mode < channels.size(); ++mode)
    gather_rows(weighted(modes[mode], std::vector(rows.size(), factor)), channels[mode], rows, signal);
}

DiffusePosterior solve_diffuse(const Observation& observation, const Matrix& residual,
                               const DiffusePosterior& last, std::span<const Pilots> modes,
                               const DiffusePrior& prior, const Disturbance& wideband,
                               const Averaging* averaging) {
  const Band& band = *observation.band;
  const SpatialDirections space = spatial_directions(prior.spatial, wideband);
  const std::vector<float> precisions = wideband.precisions();
  DiffusePosterior posterior{{}, {}, {modes.begin(), modes.end()}, observation.rows};
  for (const Pilots& pilots : modes) {
    ModeSums sums(observation, pilots, precisions, residual, averaging);
    sums.include(last, last.channels.size(), 1);
    sums.include(posterior, posterior.channels.size(), -1);
    const std::vector<Complex> products = pilot_products(observation, pilots, pilots, precisions);

    Matrix channel(band.size(), observation.antennas());
    std::vector<SegmentErrors> errors(band.segments.size());
    for_each_index(static_cast<int>(errors.size()), [&](int g) {
      errors[g] =
          solve_segment(band.segments[g], prior.delay_roots[g], prior.levels, space, sums, products, channel);
    });
    double error = 0;
    for (const SegmentErrors& own : errors) error += own.energy, posterior.freedom += own.freedom;
    posterior.error_variances.push_back(error / band.size() / observation.antennas());
    posterior.channels.push_back(std::move(channel));
  }
  return posterior;
}

}  // namespace ckmap
