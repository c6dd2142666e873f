#include "signal/delay_subspace.hpp"

#include <cmath>
#include <random>

#include "inference/gains.hpp"
#include "linalg/lanes.hpp"
#include "linalg/values.hpp"

namespace ckmap {
namespace {

using namespace simd;

// Gram-Schmidt on the rows, in place. Rows left with less energy than the threshold are dropped.
void orthonormalize_rows(Matrix& vectors, float threshold) {
  const int cols = vectors.padded_cols();
  int kept = 0;
  for (int i = 0; i < vectors.rows(); ++i) {
    const auto vector = row(vectors, i);
    for (int step = 0; step < 2 * kept; ++step) {
      const auto earlier = row(vectors, step % kept);
      Lanes overlap;
      for (int col = 0; col < cols; col += kLanes) overlap = overlap + conj(earlier[col]) * vector[col];
      overlap = splat(-sum(overlap));
      for (int col = 0; col < cols; col += kLanes)
        vector.put(col, multiply_add(overlap, earlier[col], vector[col]));
    }
    Packet squares = splat(0);
    for (int col = 0; col < cols; col += kLanes) squares = padd(squares, norm(vector[col]));
    const float left = predux(squares);
    if (left <= threshold) continue;
    const auto out = row(vectors, kept++);
    for (int col = 0; col < cols; col += kLanes) out.put(col, vector[col] * splat(1 / std::sqrt(left)));
  }
  vectors.resize_rows(kept);
}

}  // namespace

DelaySubspace::DelaySubspace(const Axis& band) : window_(band.grid_size()), basis_(0, band.size()) {}

// The second round restores the orthogonality that the first loses by cancellation.
int DelaySubspace::append_independent(Matrix& probes, float threshold) {
  tiled_.reset();
  Matrix coordinates, fresh;
  for (const float limit : {threshold, 0.25f}) {
    project(probes, coordinates);
    subtract(coordinates, probes);
    assign(transposed(probes), fresh);
    orthonormalize_rows(fresh, limit);
    assign(transposed(fresh), probes);
  }
  const int known = dimension(), added = std::min(fresh.rows(), basis_.cols() - known);
  basis_.resize_rows(known + added);
  for (int i = 0; i < added; ++i) basis_.set_row(known + i, fresh, i);
  return added;
}

// Random mixtures of the steering vectors reveal their span block by block, with no factorisation of the
// band.
void DelaySubspace::include(const Axis& band, std::span<const int> bins, int margin, float tolerance) {
  constexpr int kProbes = 16, kSpareProbes = 3;
  std::vector<int> fresh;
  for (const int centre : bins) {
    for (int step = -margin; step <= margin; ++step) {
      const int bin = band.wrap_bin(centre + step);
      if (!window_[bin]) fresh.push_back(bin);
      window_[bin] = true;
    }
  }
  std::minstd_rand generator(static_cast<unsigned>(dimension()) + 1);
  const auto uniform = [&] { return static_cast<float>(generator()) * 0x1p-30f - 1; };
  Matrix spectrum, probes;
  for (bool more = !fresh.empty(); more;) {
    spectrum.reset(band.grid_size(), kProbes);
    for (const int bin : fresh)
      for (int k = 0; k < kProbes; ++k) spectrum.set(bin, k, {uniform(), uniform()});
    band.synthesize(spectrum, probes);
    more = append_independent(probes, tolerance * static_cast<float>(band.size())) > kProbes - kSpareProbes;
  }
}

void DelaySubspace::include_vectors(const Matrix& vectors, float tolerance) {
  Matrix probes = vectors;
  append_independent(probes, tolerance * static_cast<float>(vectors.rows()));
}

void DelaySubspace::complete() {
  tiled_.reset();
  basis_.reset(basis_.cols(), basis_.cols());
  for (int n = 0; n < basis_.rows(); ++n) basis_.set(n, n, 1);
}

void DelaySubspace::rotate(const Matrix& mixing) { assume(mixing * basis_); }

void DelaySubspace::tile(const Axis& band, std::vector<double> delays, double tolerance) {
  constexpr double kWorthwhile = 0.6;
  for (const int bin : bins()) delays.push_back(band.grid_frequency(bin));
  if (delays.empty()) return;
  TileBasis tiles(band.positions(), delays, tolerance);
  if (tiles.cost() + 1.0 * tiles.dimension() * dimension() >= kWorthwhile * band.size() * dimension()) return;
  // The weakest directions reach out of the tiles, so what is left of them has to be made orthonormal again.
  const Matrix inside = tiles.analyze(evaluated(transposed(basis_)));
  Matrix factor = gram_of(inside), inverse;
  if (!cholesky(factor)) return;
  invert_cholesky(factor, inverse);
  if (energy(inverse) > 2 * dimension()) return;
  tiled_.emplace(TiledMatrix{std::move(tiles), inside * evaluated(adjoint(inverse))});
  basis_ = evaluated(transposed(tiled_->tiles.synthesize(tiled_->coordinates)));
}

std::vector<int> DelaySubspace::bins() const {
  std::vector<int> inside;
  for (int bin = 0; bin < static_cast<int>(window_.size()); ++bin)
    if (window_[bin]) inside.push_back(bin);
  return inside;
}

void DelaySubspace::project(const Matrix& vectors, Matrix& coordinates) const {
  coordinates = tiled_ ? tiled_->adjoint_times(vectors) : conjugated(basis_) * vectors;
}

Matrix DelaySubspace::expand(const Matrix& coordinates) const {
  return tiled_ ? tiled_->times(coordinates) : transposed(basis_) * coordinates;
}

void DelaySubspace::subtract(const Matrix& coordinates, Matrix& vectors) const {
  if (tiled_) return tiled_->tiles.subtract(tiled_->coordinates * coordinates, vectors);
  subtract_product(transposed(basis_), coordinates, vectors);
}

void DelaySubspace::split(const Slot& slot, Matrix& coordinates, Matrix& outside) const {
  assign(slot.channel, outside);
  if (slot.weights.empty()) {
    project(slot.channel, coordinates);
    subtract(coordinates, outside);
    return;
  }
  thread_local Matrix weighted, gram, correlation;
  thread_local GainPosterior fit;
  std::vector<float> roots(slot.weights);
  for (float& root : roots) root = std::sqrt(root);
  assign(transposed(basis_), weighted);
  scale_rows(roots, weighted);
  scale_rows(roots, outside);
  gram_matrix(weighted, gram);
  fit.factorize(gram, std::vector<float>(dimension(), 1e12f));
  multiply(adjoint(weighted), outside, correlation);
  fit.solve_columns(correlation, coordinates);
  subtract_product(weighted, coordinates, outside);
}

}  // namespace ckmap
