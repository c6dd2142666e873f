#include "estimation/shifted_copy.hpp"

#include "inference/gains.hpp"
#include "linalg/linalg.hpp"

namespace ckmap {
namespace {

// The phase of such a sequence has a constant second difference.
bool is_zadoff_chu(std::span<const Complex> pilots) {
  std::complex<double> total = 0;
  for (std::size_t n = 2; n < pilots.size(); ++n)
    total +=
        std::polar(1.0, 1.0 * std::arg(pilots[n]) - 2 * std::arg(pilots[n - 1]) + std::arg(pilots[n - 2]));
  return std::abs(total) > 0.8 * static_cast<double>(pilots.size());
}

// The main lobes, far from the paths, of what lies outside the user's subspace.
std::vector<int> distant_bins(const PreparedCell& cell, const Matrix& outside) {
  constexpr int kGapsPerPeriod = 24;  // half the smallest shift of 5G
  constexpr float kSidelobe = 0.03f;
  const Axis& band = cell.context->band;
  // On a sparse comb, real echoes take up more of the period.
  const int least_distance =
      band.grid_size() * static_cast<int>(std::min<std::int64_t>(band.stride(), 4)) / kGapsPerPeriod;
  Matrix spectrum;
  std::vector<float> profile;
  band.analyze(outside, spectrum);
  row_energies(spectrum, profile);
  const float lowest = kSidelobe * std::ranges::max(profile);
  std::vector<int> bins;
  for (int bin = 0; bin < band.grid_size(); ++bin)
    if (profile[bin] > lowest && cell.distance_to_paths(bin) >= least_distance) bins.push_back(bin);
  return bins;
}

}  // namespace

bool remove_shifted_copy(const PreparedCell& cell, std::span<const Complex> pilots, Matrix& channel) {
  constexpr double kStrong = 0.05;
  constexpr int kMargin = 3;
  if (!is_zadoff_chu(pilots)) return false;
  // The cell's own subspace has wide margins, which would hide part of the copy.
  const Axis& band = cell.context->band;
  std::vector<int> bins;
  for (const PathPoint& point : cell.points) bins.push_back(band.nearest_bin(point.delay));
  DelaySubspace user(band), distant(band);
  user.include(band, bins, 1, 1e-3f);
  Matrix own, outside, vectors, gram, correlation, copy;
  const auto keep_outside = [&](Matrix& columns) {
    user.project(columns, own);
    subtract_product(transposed(user.basis()), own, columns);
  };
  keep_outside(assign(channel, outside));
  distant.include(band, distant_bins(cell, outside), kMargin, 1e-6f);
  distant.project(outside, copy);
  // A flat disturbance would put its share of the dimensions there; a copy puts in most of what is outside.
  const double share = 1.0 * distant.dimension() / (channel.rows() - user.dimension());
  if (energy(copy) < kStrong * energy(own) || energy(copy) <= 2 * share * energy(outside)) return false;

  // Fitted to what lies outside the user's subspace, the copy is also known inside it, where its sidelobes
  // fall.
  keep_outside(assign(transposed(distant.basis()), vectors));
  gram_matrix(vectors, gram);
  GainPosterior fit;
  fit.factorize(gram, std::vector<float>(gram.rows(), 1e4f));
  multiply(adjoint(vectors), outside, correlation);
  fit.solve_columns(correlation, copy);
  subtract_product(transposed(distant.basis()), copy, channel);
  return true;
}

}  // namespace ckmap
