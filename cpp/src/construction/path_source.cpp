#include "construction/path_source.hpp"

#include "linalg/block_product.hpp"
#include "linalg/linalg.hpp"

namespace ckmap {
namespace {

// Shared by the sources that one thread updates in turn.
struct SweepWorkspace {
  Matrix gain_products;             // (l, j): sum over observations of conj(gain l) * gain j
  std::vector<float> pilot_powers;  // per subcarrier, averaged over observations
  Matrix old_delays, coupling, messages, moves, product, left, right, message, steering;
};
thread_local SweepWorkspace sweep;

void widen(Matrix& matrix, int cols) {
  Matrix wider(matrix.rows(), cols);
  paste_columns(matrix, 0, wider);
  matrix = std::move(wider);
}

}  // namespace

const Matrix& SourcePilots::modulate(const Matrix& delays, Matrix& scratch) const {
  if (ones) return delays;
  scale_rows(values, assign(delays, scratch));
  return scratch;
}

PathSource::PathSource(const Geometry& geometry) : geometry_(&geometry) { clear(); }

void PathSource::clear() {
  beliefs_.clear();
  priors_.clear();
  delay_rows_.reset(0, geometry_->band().size());
  spatial_rows_.reset(0, geometry_->array.panel_size());
  for (SourceInSlot& observation : observations) observation.gains.reset(1, 0);
  add({});
}

void PathSource::add(std::span<const PathBelief> beliefs, std::span<const PathBelief> priors) {
  const int first = size();
  beliefs_.insert(beliefs_.end(), beliefs.begin(), beliefs.end());
  priors_.insert(priors_.end(), priors.begin(), priors.end());
  priors_.resize(beliefs_.size());
  delay_rows_.resize_rows(size());
  spatial_rows_.resize_rows(size());
  for (int l = first; l < size(); ++l) {
    expected_steering(geometry_->band(), beliefs_[l][0], sweep.steering);
    delay_rows_.set_row(l, sweep.steering, 0);
    set_spatial(l);
  }
  assign(transposed(delay_rows_), delays_);
  assign(transposed(spatial_rows_), spatial_);
  for (SourceInSlot& observation : observations) widen(observation.gains, size());
}

void PathSource::set_spatial(int path) {
  thread_local Matrix horizontal, vertical;
  expected_steering(geometry_->axes[1], beliefs_[path][1], horizontal);
  expected_steering(geometry_->axes[2], beliefs_[path][2], vertical);
  for (int column = 0, m = 0; column < horizontal.cols(); ++column)
    for (int row = 0; row < vertical.cols(); ++row)
      spatial_rows_.set(path, m++, horizontal(0, column) * vertical(0, row));
}

void PathSource::weigh_observations() {
  const int count = static_cast<int>(observations.size());
  sweep.left.reshape(count, size());
  sweep.right.reshape(count, geometry_->band().size());
  for (int o = 0; o < count; ++o) {
    sweep.left.set_row(o, observations[o].gains, 0);
    sweep.right.set_row(o, observations[o].pilots->values, 0);
  }
  multiply(adjoint(sweep.left), sweep.left, sweep.gain_products);
  column_energies(sweep.right, sweep.pilot_powers);
  for (float& power : sweep.pilot_powers) power /= static_cast<float>(count);
}

// The residual is contracted once for all paths; each path then corrects for the moves of those before it.
// The corrections use the mean pilot powers, which leaves the fixed point exact.
void PathSource::update_delays(float precision, ModeSearch search) {
  const Axis& band = geometry_->band();
  sweep.moves.reset(band.size(), size());
  assign(conjugated(spatial_), sweep.left);
  for (const SourceInSlot& observation : observations) {
    assign(conjugated(observation.gains), sweep.message);
    scale_columns(sweep.left, sweep.message, sweep.right);
    if (observation.pilots->ones) {
      add_product(*observation.residual, sweep.right, sweep.moves);
    } else {
      multiply(*observation.residual, sweep.right, sweep.product);
      scale_rows(conjugated(observation.pilots->values), sweep.product);
      add_scaled(sweep.product, 1, sweep.moves);
    }
  }
  assign(transposed(sweep.moves), sweep.messages);
  multiply(adjoint(spatial_), spatial_, sweep.coupling);
  multiply_entries(sweep.gain_products, sweep.coupling);

  // Row j of `moves` is path j's old vector until its turn, and old minus new after it.
  assign(delay_rows_, sweep.moves);
  sweep.product.reshape(size(), band.size());
  sweep.message.reset(1, band.size());
  for (int l = 0; l < size(); ++l) {
    block_product(sweep.coupling, sweep.moves, sweep.product, {l, l + 1}, {0, l + 1}, {0, band.size()},
                  Update::assign);
    for (const bool imaginary : {false, true}) {
      const auto plane = [imaginary](Matrix& matrix, int i) {
        return imaginary ? matrix.imag(i) : matrix.real(i);
      };
      float* __restrict out = plane(sweep.message, 0);
      const float *contracted = plane(sweep.messages, l), *restored = plane(sweep.product, l);
      for (int n = 0; n < band.size(); ++n)
        out[n] = precision * (contracted[n] + sweep.pilot_powers[n] * restored[n]);
    }
    beliefs_[l][0] = fit_von_mises(band, sweep.message, beliefs_[l][0].mean, search) * priors_[l][0];
    expected_steering(band, beliefs_[l][0], sweep.steering);
    delay_rows_.set_row(l, sweep.steering, 0);
    float* __restrict move = sweep.moves.real(l);
    const float* now = delay_rows_.real(l);
    for (std::ptrdiff_t i = 0; i < delay_rows_.row_stride(); ++i) move[i] -= now[i];
  }
  std::swap(delays_, sweep.old_delays);
  assign(transposed(delay_rows_), delays_);
}

void PathSource::update_angles(float precision, ModeSearch search) {
  const ArrayShape& array = geometry_->array;
  sweep.messages.reset(size(), array.panel_size());
  for (const SourceInSlot& observation : observations) {
    multiply(adjoint(observation.pilots->modulate(delays_, sweep.right)), *observation.residual,
             sweep.product);
    scale_rows(conjugated(observation.gains), sweep.product);
    add_scaled(sweep.product, 1, sweep.messages);
  }
  // Put the whole source back as it was; each path then takes the others out as they are now.
  assign(delays_, sweep.left);
  scale_rows(sweep.pilot_powers, sweep.left);
  multiply(adjoint(sweep.left), sweep.old_delays, sweep.coupling);
  multiply_entries(sweep.gain_products, sweep.coupling);
  add_product(sweep.coupling, spatial_rows_, sweep.messages);
  multiply(adjoint(sweep.left), delays_, sweep.coupling);
  multiply_entries(sweep.gain_products, sweep.coupling);

  for (int l = 0; l < size(); ++l) {
    sweep.coupling.set(l, l, 0);
    block_product(sweep.coupling, spatial_rows_, sweep.messages, {l, l + 1}, {0, size()},
                  {0, array.panel_size()}, Update::subtract);
    for (const int axis : {1, 2}) {
      const Axis& along = geometry_->axes[axis];
      if (along.size() == 1) continue;
      expected_steering(geometry_->axes[3 - axis], beliefs_[l][3 - axis], sweep.steering);
      sweep.message.reset(1, along.size());
      for (int i = 0; i < along.size(); ++i) {
        Complex total = 0;
        for (int j = 0; j < sweep.steering.cols(); ++j)
          total += sweep.messages(l, axis == 1 ? i * array.rows + j : j * array.rows + i) *
                   std::conj(sweep.steering(0, j));
        sweep.message.set(0, i, precision * total);
      }
      beliefs_[l][axis] =
          fit_von_mises(along, sweep.message, beliefs_[l][axis].mean, search) * priors_[l][axis];
    }
    set_spatial(l);
  }
  assign(transposed(spatial_rows_), spatial_);
}

void PathSource::update_beliefs(double noise_variance, ModeSearch search) {
  if (size() == 0) return;
  weigh_observations();
  update_delays(static_cast<float>(2 / noise_variance), search);
  update_angles(static_cast<float>(2 / noise_variance), search);
}

}  // namespace ckmap
