#include "ckmap/baselines/matching_pursuit.hpp"

#include <algorithm>
#include <cmath>
#include <complex>
#include <stdexcept>
#include <utility>

namespace ckmap::baselines {
namespace {

using Eigen::Index;
using Eigen::MatrixXcd;
using Eigen::MatrixXcf;
using Eigen::VectorXcd;
using Eigen::VectorXcf;
using Complex = std::complex<float>;

// Scores are updated by subtraction, so they are formed anew once they have fallen by this factor.
constexpr float kRefreshRatio = 1e-4F;
constexpr float kResolvedRatio = 1e-11F;
// An atom with less than this share of its energy outside the support adds only rounding error.
constexpr double kSmallestNovelty = 1e-6;

// The residual, and every atom's score: its squared correlation with the residual, over all snapshots.
class ScoredResidual {
 public:
  ScoredResidual(MatrixXcf correlations, const GridDictionary& dictionary)
      : delays_((dictionary.delay_overlaps.size() + 1) / 2),
        residual_(std::move(correlations)),
        column_weights_(dictionary.column_responses.conjugate().cast<Complex>()),
        row_weights_(dictionary.row_responses.conjugate().cast<Complex>()),
        scores_(delays_ * row_weights_.cols() * column_weights_.cols()) {
    refresh();
  }

  void refresh() {
    scores_.setZero();
    for (Index snapshot = 0; snapshot < residual_.cols(); ++snapshot) {
      to_beams(residual_.col(snapshot).data(), beams_);
      const Complex* beams = beams_.data();
      for (Index i = 0; i < scores_.size(); ++i) scores_[i] += real_product(beams[i], beams[i]);
    }
  }

  // Removes direction * amounts^T. Two transforms update the scores, however many snapshots there are.
  void subtract(const MatrixXcf& direction, const VectorXcf& amounts) {
    const Eigen::Map<const VectorXcf> flat(direction.data(), direction.size());
    // |c - q z|^2 = |c|^2 - Re(conj(q) (2 c conj(z) - q |z|^2)), summed over the snapshots.
    VectorXcf change = -amounts.squaredNorm() * flat;
    for (Index snapshot = 0; snapshot < residual_.cols(); ++snapshot) {
      change += 2.0F * std::conj(amounts[snapshot]) * residual_.col(snapshot);
      residual_.col(snapshot) -= amounts[snapshot] * flat;
    }
    to_beams(direction.data(), beams_);
    to_beams(change.data(), other_beams_);
    const Complex *first = beams_.data(), *second = other_beams_.data();
    for (Index i = 0; i < scores_.size(); ++i) scores_[i] -= real_product(first[i], second[i]);
  }

  float best_score() const { return scores_.maxCoeff(); }

  Eigen::RowVector3i atom_with(float score) const {
    const Index flat = std::find(scores_.begin(), scores_.end() - 1, score) - scores_.begin();
    const Index beam = flat / delays_, verticals = row_weights_.cols();
    return {static_cast<int>(flat % delays_), static_cast<int>(beam / verticals),
            static_cast<int>(beam % verticals)};
  }

  // [snapshot]: the inner products of one atom with the residual.
  VectorXcd correlate(Index delay, const VectorXcd& array_response) const {
    const auto at_delay = residual_(Eigen::seqN(delay, array_response.size(), delays_), Eigen::all);
    return at_delay.cast<std::complex<double>>().transpose().lazyProduct(array_response.conjugate());
  }

 private:
  static float real_product(Complex a, Complex b) { return a.real() * b.real() + a.imag() * b.imag(); }

  // (column, row, delay) -> (horizontal, vertical, delay), one array axis at a time.
  void to_beams(const Complex* antennas, MatrixXcf& beams) {
    const Index rows = row_weights_.rows(), columns = column_weights_.rows();
    half_way_.resize(delays_ * row_weights_.cols(), columns);
    for (Index column = 0; column < columns; ++column) {
      Eigen::Map<MatrixXcf>(half_way_.col(column).data(), delays_, row_weights_.cols()).noalias() =
          Eigen::Map<const MatrixXcf>(antennas + column * rows * delays_, delays_, rows) * row_weights_;
    }
    beams.noalias() = half_way_ * column_weights_;
  }

  Index delays_;
  MatrixXcf residual_, column_weights_, row_weights_, half_way_, beams_, other_beams_;
  Eigen::VectorXf scores_;
};

void check_inputs(const MatrixXcf& correlations, const GridDictionary& dictionary, int max_paths) {
  const auto& [overlaps, columns, rows] = dictionary;
  if (overlaps.size() % 2 == 0 || columns.size() == 0 || rows.size() == 0 || correlations.cols() == 0 ||
      correlations.rows() != (overlaps.size() + 1) / 2 * columns.rows() * rows.rows()) {
    throw std::invalid_argument(
        "correlations: expected a value for each delay and antenna of the dictionary");
  }
  if (!correlations.allFinite() || !overlaps.allFinite() || !columns.allFinite() || !rows.allFinite()) {
    throw std::invalid_argument("correlations and dictionary: expected finite values, got NaN or infinity");
  }
  if (max_paths < 0) throw std::invalid_argument("max_paths: expected at least 0, got a negative number");
}

}  // namespace

Pursuit matching_pursuit(MatrixXcf correlations, const GridDictionary& dictionary, int max_paths,
                         double stop_level) {
  check_inputs(correlations, dictionary, max_paths);
  const auto& [overlaps, columns, rows] = dictionary;
  const Index delays = (overlaps.size() + 1) / 2, antennas = columns.rows() * rows.rows();
  const Index limit = std::min<Index>(max_paths, correlations.rows());

  Pursuit result;
  result.atoms.resize(limit, 3);
  MatrixXcf delay_overlaps(delays, limit);  // of the whole grid with each chosen atom
  MatrixXcd array_responses(antennas, limit);
  MatrixXcd basis =
      MatrixXcd::Zero(limit, limit);  // column k combines atoms into the k-th orthonormal vector
  MatrixXcd coordinates(limit, correlations.cols());
  ScoredResidual residual(std::move(correlations), dictionary);

  const float first_score = residual.best_score();
  float refreshed_score = first_score;
  Index k = 0;
  for (; k < limit; ++k) {
    float score = residual.best_score();
    if (score < kRefreshRatio * refreshed_score) {
      residual.refresh();
      score = refreshed_score = residual.best_score();
    }
    if (!(score > stop_level && score > kResolvedRatio * first_score)) break;

    result.atoms.row(k) = residual.atom_with(score);
    const Index delay = result.atoms(k, 0);
    array_responses.col(k) =
        (rows.col(result.atoms(k, 2)) * columns.col(result.atoms(k, 1)).transpose()).reshaped();
    delay_overlaps.col(k) = overlaps.segment(delays - 1 - delay, delays).cast<Complex>();

    // Gram-Schmidt on the Gram matrix, whose entries are a delay overlap times an array overlap.
    VectorXcd gram = array_responses.leftCols(k).adjoint().lazyProduct(array_responses.col(k));
    for (Index l = 0; l < k; ++l) gram[l] *= overlaps[delays - 1 + result.atoms(l, 0) - delay];
    const VectorXcd within = basis.topLeftCorner(k, k).adjoint().lazyProduct(gram);
    const double novelty = 1 - within.squaredNorm();
    if (!(novelty > kSmallestNovelty)) break;
    const double scale = 1 / std::sqrt(novelty);
    basis.col(k).head(k) = -scale * basis.topLeftCorner(k, k).lazyProduct(within);
    basis(k, k) = scale;

    // The residual is orthogonal to the earlier atoms, so only the new one contributes.
    const VectorXcd amounts = scale * residual.correlate(delay, array_responses.col(k));
    coordinates.row(k) = amounts.transpose();
    const MatrixXcf weights =
        (basis.col(k).head(k + 1).asDiagonal() * array_responses.leftCols(k + 1).transpose()).cast<Complex>();
    residual.subtract(delay_overlaps.leftCols(k + 1) * weights, amounts.cast<Complex>());
  }

  result.atoms.conservativeResize(k, 3);
  result.gains = basis.topLeftCorner(k, k).lazyProduct(coordinates.topRows(k));
  result.explained_energy = coordinates.topRows(k).squaredNorm();
  return result;
}

}  // namespace ckmap::baselines
