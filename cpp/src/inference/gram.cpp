// Blocks whose pilots' products have the same pattern have the same T_b^H T_b, but for a factor and for each
// path's phase. Their sum then takes a few large products instead of many small ones.
#include "inference/gram.hpp"

#include <cmath>

#include "linalg/values.hpp"

namespace ckmap {
namespace {

struct Pattern {
  std::vector<double> steps;  // subcarriers from the block's first
  std::vector<Complex> products;
  float energy = 0;
  std::vector<int> blocks;
  std::vector<Complex> factors;  // of `products`, for each of the blocks
};

// Adds the block to the pattern if its products, from row `first` on, are a multiple of the pattern's.
bool join(Pattern& pattern, int block, const Band& band, int first, std::span<const Complex> products,
          float energy) {
  constexpr float kRounding = 1e-11f;
  if (products.size() != pattern.products.size()) return false;
  Complex overlap = 0;
  for (std::size_t i = 0; i < products.size(); ++i) {
    if (band.positions[first + i] - band.positions[first] != pattern.steps[i]) return false;
    overlap += std::conj(pattern.products[i]) * products[i];
  }
  const Complex factor = overlap / pattern.energy;
  float difference = 0;
  for (std::size_t i = 0; i < products.size(); ++i)
    difference += std::norm(products[i] - factor * pattern.products[i]);
  if (difference > kRounding * energy) return false;
  pattern.blocks.push_back(block);
  pattern.factors.push_back(factor);
  return true;
}

std::vector<Pattern> find_patterns(const Observation& observation, const Disturbance& disturbance,
                                   std::span<const Complex> products) {
  const Band& band = *observation.band;
  std::vector<Pattern> patterns;
  for (int b = 0; b < std::ssize(disturbance.blocks); ++b) {
    const int first = observation.rows[disturbance.blocks[b].first];
    const auto own = products.subspan(first, observation.rows[disturbance.blocks[b].end - 1] + 1 - first);
    float energy = 0;
    for (const Complex product : own) energy += std::norm(product);
    const auto joins = [&](Pattern& pattern) { return join(pattern, b, band, first, own, energy); };
    if (!std::isnormal(energy) || std::ranges::any_of(patterns, joins)) continue;
    Pattern& pattern = patterns.emplace_back(Pattern{{}, {own.begin(), own.end()}, energy, {b}, {1}});
    for (std::size_t i = 0; i < own.size(); ++i)
      pattern.steps.push_back(band.positions[first + i] - band.positions[first]);
  }
  return patterns;
}

struct WeightedRows {
  std::vector<int> rows;
  std::vector<Complex> weights;
};

// The sum over the chosen rows of weight * left(row)^H right(row). Hermitian sums have weights of at least
// zero.
Matrix weighted_gram(const Matrix& left, const Matrix& right, WeightedRows chosen, bool hermitian) {
  const auto gathered = [&](const Matrix& source, std::span<const Complex> factors) {
    Matrix rows(static_cast<int>(chosen.rows.size()), source.cols());
    gather_rows(factors, source, chosen.rows, rows);
    return rows;
  };
  if (!hermitian)
    return adjoint(gathered(left, std::vector<Complex>(chosen.rows.size(), 1))) *
           gathered(right, chosen.weights);
  for (Complex& weight : chosen.weights) weight = std::sqrt(std::max(weight.real(), 0.0f));
  return gram_of(gathered(left, chosen.weights));
}

}  // namespace

SeenPaths::SeenPaths(const Observation& observation, const PathSet& set, const Disturbance& disturbance)
    : paths(&set),
      steering(lower_product(disturbance.shape.matrix(), set.steering)),
      filters(disturbance.directions.rows()
                  ? evaluated(transposed(steering))
                  : transposed(steering) * evaluated(conjugated(disturbance.shape.matrix()))),
      nulled(conjugated(disturbance.directions) * steering) {
  std::vector<double> positions;
  for (const Block& block : disturbance.blocks)
    positions.push_back(observation.band->positions[observation.rows[block.first]]);
  phases = phasors(positions, set.delays);
  for_each_block(disturbance, [&](std::size_t b) {
    for (int k = 0; k < disturbance.blocks[b].directions; ++k)
      multiply_row(phases, static_cast<int>(b), nulled, disturbance.blocks[b].first_direction + k);
  });
}

Matrix gram_between(const Observation& observation, const Disturbance& disturbance, const SeenPaths& left,
                    const SeenPaths& right, std::span<const Complex> products, bool hermitian) {
  const Matrix spatial = hermitian ? gram_of(left.steering) : adjoint(left.steering) * right.steering;
  Matrix gram;
  for (const Pattern& pattern : find_patterns(observation, disturbance, products)) {
    WeightedRows subcarriers{{}, pattern.products}, directions;
    for (int i = 0; i < std::ssize(pattern.steps); ++i) subcarriers.rows.push_back(i);
    for (std::size_t i = 0; i < pattern.blocks.size(); ++i) {
      const Block& block = disturbance.blocks[pattern.blocks[i]];
      for (int k = 0; k < block.directions; ++k) {
        directions.rows.push_back(block.first_direction + k);
        directions.weights.push_back(pattern.factors[i]);
      }
    }
    const Matrix steps = phasors(pattern.steps, left.paths->delays);
    const Matrix within_block =
        weighted_gram(steps, hermitian ? steps : phasors(pattern.steps, right.paths->delays),
                      std::move(subcarriers), hermitian);
    Matrix across_blocks = entrywise_product(
        weighted_gram(left.phases, right.phases, {pattern.blocks, pattern.factors}, hermitian), spatial);
    if (!directions.rows.empty())
      add_scaled(weighted_gram(left.nulled, right.nulled, std::move(directions), hermitian), -1,
                 across_blocks);
    multiply_entries(within_block, across_blocks);
    gram = gram.rows() ? std::move(gram) + across_blocks : std::move(across_blocks);
  }
  return gram.rows() ? std::move(gram) : Matrix(left.steering.cols(), right.steering.cols());
}

}  // namespace ckmap
