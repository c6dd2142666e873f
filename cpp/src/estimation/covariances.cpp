#include "estimation/covariances.hpp"

#include <numeric>

#include "inference/evidence.hpp"
#include "linalg/values.hpp"

namespace ckmap {
namespace {

Matrix band_covariance(const Observation& observation, const Residual& disturbance,
                       const std::vector<bool>& dead) {
  const double samples = std::max(observation.elements() - disturbance.fitted / observation.antennas(), 1.0);
  const float least = kLeastDisturbance * observation.power;
  Matrix scatter;
  spatial_scatter(disturbance.signal, scatter);
  Whitener whitener;
  whitener.estimate(scatter, samples, least, dead);
  const double level =
      std::max<double>(trace_of(scatter) / samples, least * static_cast<float>(observation.antennas()));
  return static_cast<float>(level / trace_of(whitener.covariance())) * whitener.covariance();
}

// The inverse of I - sum u u^H is I + U^H (I - U U^H)^-1 U.
Matrix block_covariance(const Disturbance& disturbance, const Block& block) {
  const Matrix& factor = disturbance.shape.factor();
  Matrix covariance = gram_of(factor);
  if (block.directions > 0) {
    const Matrix directions =
        evaluated(conjugated(rows_of(disturbance.directions, block.first_direction, block.directions)));
    Whitener passed;
    passed.assume(plus_identity(1 + kLeastPassed, -1.0f * gram_of(evaluated(adjoint(directions)))));
    add_scaled(gram_of(lower_product(passed.matrix(), directions) * factor), 1, covariance);
  }
  return block.level * whole(std::move(covariance));
}

}  // namespace

Residual disturbance_in(const Observation& observation, const SlotFit& fit) {
  Residual disturbance{fit.residual.signal};
  for (int p = 0; p < std::ssize(fit.ports); ++p) {
    if (p < observation.ports)
      disturbance.fitted += fit.ports[p].freedom();
    else
      disturbance.signal = with_all_of(observation, fit.ports[p], std::move(disturbance.signal));
  }
  return disturbance;
}

std::vector<float> element_energies(const Observation& observation, const Residual& disturbance) {
  const double entries = 1.0 * observation.elements() * observation.antennas();
  const auto inflation = static_cast<float>(entries / std::max(entries - disturbance.fitted, 1.0));
  const float least = kLeastDisturbance * observation.power * static_cast<float>(observation.antennas());
  std::vector<float> energies = energies_by_row(disturbance.signal);
  for (float& energy : energies) energy = std::max(inflation * energy, least);
  return energies;
}

void write_covariance(const Matrix& covariance, const std::vector<bool>& dead, float power, double unit,
                      std::complex<double>* target) {
  // An equaliser that trusted a dead antenna would wait for a signal that never comes.
  constexpr double kUnusable = 1e3;
  const int antennas = covariance.rows();
  for (int m = 0; m < antennas; ++m)
    for (int k = 0; k < antennas; ++k)
      target[m * antennas + k] = unit * std::complex<double>(covariance(m, k));
  for (int m = 0; m < std::ssize(dead); ++m)
    if (dead[m]) target[m * antennas + m] = kUnusable * power * unit;
}

void write_covariances(const Observation& observation, const Residual& disturbance,
                       const std::vector<bool>& dead, const GridOutputs& outputs) {
  if (!outputs.covariance && !outputs.block_covariances) return;
  const double unit = observation.unit * observation.unit;
  const Matrix of_band = band_covariance(observation, disturbance, dead);
  if (outputs.covariance) write_covariance(of_band, dead, observation.power, unit, outputs.covariance);
  if (!outputs.block_covariances) return;

  const Band& band = *observation.band;
  const Disturbance by_block = block_disturbance(
      observation, disturbance, wideband_disturbance(observation, disturbance, dead), Detail::fine);
  const std::vector<float> energies = element_energies(observation, disturbance);
  auto block = by_block.blocks.begin();
  for (std::ptrdiff_t b = 0; b < band.resource_blocks(); ++b) {
    // A block's shape borrows from its neighbours, but its power is its own.
    Matrix sum(of_band.rows(), of_band.cols());
    int elements = 0;
    for (; block != by_block.blocks.end() && band.resource_block_of(observation.rows[block->first]) == b;
         ++block) {
      const Matrix shape = block_covariance(by_block, *block);
      const double own = std::accumulate(energies.begin() + block->first, energies.begin() + block->end, 0.0);
      add_scaled(shape, static_cast<float>(own / trace_of(shape)), sum);
      elements += block->end - block->first;
    }
    write_covariance(elements ? 1 / static_cast<float>(elements) * std::move(sum) : of_band, dead,
                     observation.power, unit,
                     outputs.block_covariances + b * of_band.rows() * of_band.rows());
  }
}

}  // namespace ckmap
