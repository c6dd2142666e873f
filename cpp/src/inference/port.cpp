#include "inference/port.hpp"

#include "linalg/values.hpp"

namespace ckmap {
namespace {

// The mean over the pilots' times of the sum over `count` modes of |mode|^2 * value(mode).
template <class Value>
double mean_over_time(const Motion& motion, std::size_t count, Value value) {
  const std::vector<float> energies = energies_by_row(motion.modes);
  count = std::min(count, energies.size());  // a diffuse part may be from before the motion was revised
  double total = 0;
  for (int mode = 0; mode < static_cast<int>(count); ++mode) total += energies[mode] * value(mode);
  return count ? total / motion.modes.cols() : 0;
}

double mean_product(const Matrix& a, const Matrix& b) { return inner_product(a, b) / a.rows() / a.cols(); }

}  // namespace

void PortFit::measure() {
  const Motion& motion = hypothesis.motion;
  const std::vector<Matrix>&paths = path_channels, &rest = diffuse.channels;
  diffuse_power = mean_over_time(motion, rest.size(), [&](int j) { return mean_product(rest[j], rest[j]); });
  power = diffuse_power + mean_over_time(motion, paths.size(), [&](int j) {
            return mean_product(paths[j], paths[j]) +
                   (j < std::ssize(rest) ? 2 * mean_product(paths[j], rest[j]) : 0);
          });
  power = std::max(power, 0.0);
}

double PortFit::path_error() const {
  return mean_over_time(hypothesis.motion, sources.size(),
                        [&](int mode) { return sources[mode].error_variance; });
}

double PortFit::diffuse_error() const {
  return mean_over_time(hypothesis.motion, diffuse.channels.size(),
                        [&](int mode) { return diffuse.error_variances[mode]; });
}

double PortFit::evidence() const {
  double total = 0;
  for (const SourcePosterior& source : sources) total += source.evidence;
  return total;
}

double PortFit::freedom() const {
  double total = diffuse.freedom;
  for (const SourcePosterior& source : sources) total += source.freedom;
  return total;
}

void assume(const Observation& observation, const Pilots& sent, Hypothesis hypothesis, PortFit& port) {
  port.hypothesis = std::move(hypothesis);
  port.pilots = sent;
  if (const std::optional<double>& offset = port.hypothesis.offset) {
    const Matrix ramp = phasors({&*offset, 1}, observation.band->positions);
    for (int r = 0; r < observation.elements(); ++r) port.pilots[r] *= ramp(0, observation.rows[r]);
  }
  const Matrix& modes = port.hypothesis.motion.modes;
  port.modes.assign(modes.rows(), port.pilots);
  for (int mode = 0; mode < modes.rows(); ++mode)
    for (int r = 0; r < observation.elements(); ++r)
      port.modes[mode][r] *= modes(mode, observation.symbols[r]);
}

Matrix with_paths_of(const Observation& observation, const PortFit& port, Matrix residual) {
  for (std::size_t mode = 0; mode < port.path_channels.size(); ++mode)
    add_transmission(observation, port.modes[mode], port.path_channels[mode], 1, residual);
  return residual;
}

Matrix with_diffuse_of(const PortFit& port, Matrix residual) {
  port.diffuse.add_to(1, residual);
  return residual;
}

Matrix with_all_of(const Observation& observation, const PortFit& port, Matrix residual) {
  return with_paths_of(observation, port, with_diffuse_of(port, std::move(residual)));
}

}  // namespace ckmap
