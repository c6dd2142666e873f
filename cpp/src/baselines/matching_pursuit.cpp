#include "baselines/matching_pursuit.hpp"

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <utility>

#include "baselines/scored_residual.hpp"
#include "linalg/linalg.hpp"

namespace ckmap::baselines {
namespace {

using Precise = std::complex<double>;
using PreciseRows = Eigen::Matrix<Precise, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

// Scores are updated by subtraction, so they are formed anew once they have fallen by this factor.
constexpr float kRefreshRatio = 1e-4f;
constexpr float kResolvedRatio = 1e-11f;
// An atom with less than this share of its energy outside the support adds only rounding error.
constexpr double kSmallestNovelty = 1e-6;

// The chosen atoms and an orthonormal basis of them, in double precision because neighbours nearly coincide.
class Support {
 public:
  Support(const GridDictionary& dictionary, int delays, int antennas, int capacity)
      : dictionary_(dictionary),
        delay_overlaps_(0, delays),
        responses_(antennas, capacity),
        basis_(Eigen::MatrixXcd::Zero(capacity, capacity)) {}

  // One step of Gram-Schmidt. False if the atom adds nothing new.
  bool add(const std::array<int, 3>& atom) {
    const auto& [overlaps, columns, rows] = dictionary_;
    const auto [delay, horizontal, vertical] = atom;
    const int k = delay_overlaps_.rows(), delays = delay_overlaps_.cols();
    for (int m = 0; m < responses_.rows(); ++m)
      responses_(m, k) =
          Precise(columns(m / rows.rows(), horizontal)) * Precise(rows(m % rows.rows(), vertical));

    // The inner product of two atoms is that of their delay responses times that of their array responses.
    const auto with_atom = overlaps.subspan(delays - 1 - delay, delays);
    Eigen::VectorXcd gram = responses_.leftCols(k).adjoint().lazyProduct(responses_.col(k));
    for (int l = 0; l < k; ++l) gram[l] *= with_atom[atoms_[l][0]];
    const Eigen::VectorXcd within = basis_.topLeftCorner(k, k).adjoint().lazyProduct(gram);
    const double novelty = responses_.col(k).squaredNorm() - within.squaredNorm();
    if (!(novelty > kSmallestNovelty)) return false;
    basis_.col(k).head(k) = basis_.topLeftCorner(k, k).lazyProduct(within) / -std::sqrt(novelty);
    basis_(k, k) = 1 / std::sqrt(novelty);

    atoms_.push_back(atom);
    delay_overlaps_.resize_rows(k + 1);
    for (int d = 0; d < delays; ++d) delay_overlaps_.set(k, d, Complex(with_atom[d]));
    return true;
  }

  // A snapshot's part along the newest basis vector. The residual is orthogonal to the earlier atoms.
  Precise newest_coordinate(const ScoredResidual& residual, int snapshot) const {
    const int k = delay_overlaps_.rows() - 1;
    Precise sum = 0;
    for (int m = 0; m < responses_.rows(); ++m)
      sum += std::conj(responses_(m, k)) * Precise(residual.at(snapshot, m, atoms_[k][0]));
    return basis_(k, k) * sum;
  }

  // The newest basis vector as [antenna, delay] correlations.
  void newest_direction(Matrix& direction) const {
    const int count = delay_overlaps_.rows();
    Matrix weights(static_cast<int>(responses_.rows()), count);
    for (int l = 0; l < count; ++l)
      for (int m = 0; m < weights.rows(); ++m)
        weights.set(m, l, Complex(responses_(m, l) * basis_(l, count - 1)));
    multiply(weights, delay_overlaps_, direction);
  }

  Pursuit finish(const PreciseRows& coordinates) const {
    const int count = delay_overlaps_.rows();
    const PreciseRows gains = basis_.topLeftCorner(count, count).lazyProduct(coordinates.topRows(count));
    return {atoms_, {gains.data(), gains.data() + gains.size()}, coordinates.topRows(count).squaredNorm()};
  }

 private:
  const GridDictionary& dictionary_;
  std::vector<std::array<int, 3>> atoms_;
  Matrix delay_overlaps_;       // [atom, delay], with the whole grid
  Eigen::MatrixXcd responses_;  // [antenna, atom]
  Eigen::MatrixXcd basis_;      // column k combines the atoms into the k-th orthonormal vector
};

void check_sizes(const Matrix& correlations, const GridDictionary& dictionary, int max_paths) {
  const auto& [overlaps, columns, rows] = dictionary;
  const std::ptrdiff_t antennas = static_cast<std::ptrdiff_t>(columns.rows()) * rows.rows();
  if (antennas == 0 || columns.cols() == 0 || rows.cols() == 0 || correlations.rows() == 0 ||
      correlations.rows() % antennas != 0 ||
      std::ssize(overlaps) + 1 != 2 * std::ptrdiff_t{correlations.cols()})
    throw std::invalid_argument(
        "correlations: expected a value for each delay and antenna of the dictionary");
  if (max_paths < 0) throw std::invalid_argument("max_paths: expected at least 0, got a negative number");
}

}  // namespace

Pursuit matching_pursuit(Matrix correlations, const GridDictionary& dictionary, int max_paths,
                         double stop_level) {
  check_sizes(correlations, dictionary, max_paths);
  const int antennas = dictionary.column_responses.rows() * dictionary.row_responses.rows();
  const int delays = correlations.cols(), snapshots = correlations.rows() / antennas;
  const auto limit = static_cast<int>(std::min<std::ptrdiff_t>(max_paths, std::ptrdiff_t{antennas} * delays));

  Support support(dictionary, delays, antennas, limit);
  ScoredResidual residual(std::move(correlations), dictionary);
  PreciseRows coordinates(limit, snapshots);
  std::vector<Complex> amounts(snapshots);
  Matrix direction;

  const float first_score = residual.best_score();
  float refreshed_score = first_score;
  for (int k = 0; k < limit; ++k) {
    float score = residual.best_score();
    if (score < kRefreshRatio * refreshed_score) {
      residual.refresh();
      score = refreshed_score = residual.best_score();
    }
    const bool stands_out = score > stop_level && score > kResolvedRatio * first_score;
    if (!stands_out || !support.add(residual.atom_with(score))) break;
    for (int snapshot = 0; snapshot < snapshots; ++snapshot) {
      coordinates(k, snapshot) = support.newest_coordinate(residual, snapshot);
      amounts[snapshot] = Complex(coordinates(k, snapshot));
    }
    support.newest_direction(direction);
    residual.subtract(direction, amounts);
  }
  return support.finish(coordinates);
}

}  // namespace ckmap::baselines
