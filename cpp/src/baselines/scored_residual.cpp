#include "baselines/scored_residual.hpp"

#include <algorithm>
#include <utility>

#include "linalg/lanes.hpp"

namespace ckmap::baselines {

using namespace simd;

ScoredResidual::ScoredResidual(Matrix correlations, const GridDictionary& dictionary)
    : dictionary_(dictionary),
      antennas_(dictionary.column_responses.rows() * dictionary.row_responses.rows()),
      beams_(static_cast<std::size_t>(dictionary.column_responses.cols()) * dictionary.row_responses.cols()),
      residual_(std::move(correlations)),
      change_(antennas_, residual_.cols()),
      scores_(beams_ * residual_.padded_cols()) {
  refresh();
}

void ScoredResidual::refresh() {
  std::ranges::fill(scores_, 0.0f);
  for (int snapshot = 0; snapshot < residual_.rows() / antennas_; ++snapshot)
    add_beam_products(residual_, residual_, snapshot);
}

void ScoredResidual::subtract(const Matrix& direction, std::span<const Complex> amounts) {
  // |c - q z|^2 = |c|^2 + Re(conj(q) (q |z|^2 - 2 c conj(z))), so one transform serves all the snapshots.
  const int delays = residual_.padded_cols();
  change_.reset(antennas_, residual_.cols());
  for (int snapshot = 0; snapshot < std::ssize(amounts); ++snapshot) {
    const Lanes amount = splat(amounts[snapshot]);
    for (int antenna = 0; antenna < antennas_; ++antenna) {
      const auto residual = row(residual_, snapshot * antennas_ + antenna), change = row(change_, antenna);
      const auto removed = row(direction, antenna);
      for (int d = 0; d < delays; d += kLanes) {
        const Lanes before = residual[d], after = before - amount * removed[d];
        change.put(d, change[d] - conj(amount) * (before + after));
        residual.put(d, after);
      }
    }
  }
  add_beam_products(direction, change_, 0);
}

void ScoredResidual::add_beam_products(const Matrix& first, const Matrix& second, int snapshot) {
  const Matrix &columns = dictionary_.column_responses, &rows = dictionary_.row_responses;
  std::vector<std::array<Lanes, 2>> by_column(columns.rows());
  float* score = scores_.data();
  for (int d = 0; d < residual_.padded_cols(); d += kLanes) {
    for (int vertical = 0; vertical < rows.cols(); ++vertical) {
      for (int column = 0, antenna = snapshot * antennas_; column < columns.rows(); ++column) {
        Lanes a, b;
        for (int r = 0; r < rows.rows(); ++r, ++antenna) {
          const Lanes weight = splat(rows(r, vertical));
          a = multiply_add<true>(weight, row(first, antenna)[d], a);
          b = multiply_add<true>(weight, row(second, antenna)[d], b);
        }
        by_column[column] = {a, b};
      }
      for (int horizontal = 0; horizontal < columns.cols(); ++horizontal, score += kLanes) {
        Lanes a, b;
        for (int column = 0; column < columns.rows(); ++column) {
          const Lanes weight = splat(columns(column, horizontal));
          a = multiply_add<true>(weight, by_column[column][0], a);
          b = multiply_add<true>(weight, by_column[column][1], b);
        }
        store(score, pmadd(a.re, b.re, pmadd(a.im, b.im, load(score))));
      }
    }
  }
}

float ScoredResidual::best_score() const {
  return Eigen::Map<const Eigen::VectorXf>(scores_.data(), std::ssize(scores_)).maxCoeff();
}

std::array<int, 3> ScoredResidual::atom_with(float score) const {
  const auto flat =
      static_cast<std::size_t>(std::find(scores_.begin(), scores_.end() - 1, score) - scores_.begin());
  const std::size_t beam = flat / kLanes % beams_, horizontals = dictionary_.column_responses.cols();
  const auto delay = static_cast<int>(flat / kLanes / beams_ * kLanes + flat % kLanes);
  // Only input that is not finite can point into the padding.
  return {std::min(delay, residual_.cols() - 1), static_cast<int>(beam % horizontals),
          static_cast<int>(beam / horizontals)};
}

}  // namespace ckmap::baselines
