#include <cmath>
#include <numeric>

#include "inference/fit.hpp"
#include "linalg/values.hpp"

namespace ckmap {

// The variance of the scores in some of the paths' directions, over what the disturbance predicts for it. A
// block's own samples come out too small by its leverage.
double error_inflation(const Observation& observation, std::span<const PortPrior> priors,
                       const SlotFit& fit) {
  constexpr int kProbes = 8, kElements = 48, kLongestSkip = 15;  // enough for a few tenths of a decibel
  const Disturbance& disturbance = fit.disturbance;
  std::vector<const PathSet*> sets;
  for (const PortPrior& prior : priors)
    if (prior.paths) sets.push_back(prior.paths);
  if (sets.empty()) return 1;
  Matrix probes(kProbes, observation.antennas());
  for (int i = 0; i < kProbes; ++i) {
    const PathSet& paths = *sets[i % sets.size()];
    probes.set_row(i, paths.steering_rows, i * paths.columns() / kProbes);
  }
  const Matrix beams = evaluated(adjoint(whitened(disturbance, probes)));

  const std::vector<float> precisions = disturbance.precisions();
  const std::vector<float> lost = energies_by_row(disturbance.directions * beams);
  const double open = energy(beams);
  const int skip = std::clamp(observation.elements() / kElements, 1, kLongestSkip);
  Matrix samples;
  samples.reshape((observation.elements() + skip - 1) / skip, observation.antennas());
  for (int i = 0; i < samples.rows(); ++i) samples.set_row(i, fit.residual.signal, i * skip);
  samples = whitened(disturbance, samples);

  std::vector<float> weights;
  double predicted = 0;
  for (const Block& block : disturbance.blocks) {
    const int first = (block.first + skip - 1) / skip, end = (block.end + skip - 1) / skip;
    project_out(disturbance.directions, block.first_direction, block.directions, samples, first, end);
    const double passed =
        open - std::accumulate(lost.begin() + block.first_direction,
                               lost.begin() + block.first_direction + block.directions, 0.0);
    for (int i = first; i < end; ++i)
      weights.push_back(precisions[i * skip]), predicted += weights.back() * passed;
  }
  const double observed = energy(with_scaled_rows(weights, samples * beams));
  return predicted > 0 ? std::max(observed / predicted / std::pow(1 - disturbance.leverage, 2), 1.0) : 1;
}

}  // namespace ckmap
