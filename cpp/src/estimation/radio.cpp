#include "estimation/radio.hpp"

#include <cmath>
#include <map>
#include <stdexcept>

#include "linalg/values.hpp"
#include "signal/whitening.hpp"

namespace ckmap {
namespace {

Matrix response_on(const Calibration& calibration, int antennas, const Band& band) {
  constexpr float kWidest = 1e12f;
  const bool is_ideal = calibration.response.empty();
  if (!is_ideal && calibration.response.size() != calibration.subcarriers.size() * antennas)
    throw std::invalid_argument("calibration: expected a response for each of its subcarriers and antennas");
  std::map<std::int64_t, std::size_t> places;
  for (std::size_t n = 0; n < calibration.subcarriers.size(); ++n) places[calibration.subcarriers[n]] = n;
  Matrix response(band.size(), antennas);
  for (int row = 0; row < band.size(); ++row) {
    const auto place = places.find(band.indices[row]);
    if (!is_ideal && place == places.end())
      throw std::invalid_argument("calibration: expected a response on every pilot and output subcarrier");
    for (int m = 0; m < antennas; ++m) {
      const Complex value = is_ideal ? 1 : calibration.response[place->second * antennas + m];
      if (!(std::norm(value) >= 1 / (kWidest * kWidest) && std::norm(value) <= kWidest * kWidest))
        throw std::invalid_argument("calibration: expected a response with moduli from 1e-12 to 1e12");
      response.set(row, m, value);
    }
  }
  return response;
}

Matrix mixing_of(const Calibration& calibration, int antennas) {
  Matrix mixing;
  if (calibration.mixing.empty()) return mixing;
  if (std::ssize(calibration.mixing) == std::ptrdiff_t{antennas} * antennas) {
    mixing.load(calibration.mixing.data(), antennas, antennas);
    if (energy(plus_identity(-1, adjoint(mixing) * mixing)) < 1e-6 * antennas * antennas) return mixing;
  }
  throw std::invalid_argument("calibration: expected a unitary [antenna, element] mixing matrix, or none");
}

// The mean of r r^H over the rows r.
Matrix coherence_of(const Matrix& rows) {
  Matrix scatter;
  spatial_scatter(rows, scatter);
  return 1 / static_cast<float>(rows.rows()) * whole(std::move(scatter));
}

std::vector<Complex> levelled_pilots(const Complex* pilots, int count, std::span<const float> levels) {
  std::vector<Complex> result(pilots, pilots + count * levels.size());
  for (std::size_t first = 0; first < result.size(); first += levels.size())
    for (std::size_t n = 0; n < levels.size(); ++n) result[first + n] *= levels[n];
  return result;
}

}  // namespace

Radio::Radio(const Calibration& calibration, int antennas, const Band& band, std::span<const int> pilot_rows,
             std::span<const int> output_rows)
    : mixing_(mixing_of(calibration, antennas)) {
  const Matrix response = response_on(calibration, antennas, band);
  std::vector<float> powers = energies_by_row(response);
  for (float& power : powers) power /= static_cast<float>(antennas);
  const Matrix chains = with_scaled_rows(inverse_roots_of(powers), response);

  responses_ = chosen_rows(response, output_rows);
  power_gain_ = energy(responses_) / responses_.rows() / antennas;
  inverses_ = chosen_rows(chains, pilot_rows);
  coherence_ = coherence_of(inverses_);
  for (int n = 0; n < inverses_.rows(); ++n) {
    levels_.push_back(std::sqrt(powers[pilot_rows[n]]));
    for (int m = 0; m < antennas; ++m) inverses_.set(n, m, 1.0f / inverses_(n, m));
  }
  std::vector<int> middles;
  for (int block = 0; block < band.resource_blocks(); ++block) {
    const std::int64_t middle = band.indices[0] + block * kResourceBlock + kResourceBlock / 2 - 1;
    const auto row = std::ranges::lower_bound(band.indices, middle) - band.indices.begin();
    middles.push_back(std::min(static_cast<int>(row), band.size() - 1));
  }
  block_rows_ = chosen_rows(chains, middles);
}

UndoneGrid Radio::undo(const Grid& grid) const {
  const std::ptrdiff_t entries = std::ptrdiff_t{grid.subcarriers} * grid.antennas;
  UndoneGrid undone{std::vector<Complex>(grid.symbols * entries),
                    levelled_pilots(grid.pilots, grid.ports * grid.symbols, levels_),
                    levelled_pilots(grid.interferer_pilots, grid.interferers * grid.symbols, levels_), grid};
  for (int symbol = 0; symbol < grid.symbols; ++symbol) {
    Matrix signal;
    signal.load(grid.received + symbol * entries, grid.subcarriers, grid.antennas);
    multiply_entries(inverses_, signal);
    if (mixing_.rows() > 0) signal = signal * evaluated(conjugated(mixing_));
    signal.store(undone.received.data() + symbol * entries);
  }
  undone.grid.received = undone.received.data();
  undone.grid.pilots = undone.pilots.data();
  undone.grid.interferer_pilots = grid.interferers ? undone.interferer_pilots.data() : nullptr;
  return undone;
}

void Radio::apply(const GridOutputs& outputs, std::span<PortReport> reports) const {
  const int antennas = responses_.cols();
  for (std::size_t estimate = 0; estimate < reports.size() * outputs.times_s.size(); ++estimate) {
    Complex* const values = outputs.channels + estimate * responses_.rows() * antennas;
    Matrix channel;
    channel.load(values, responses_.rows(), antennas);
    if (mixing_.rows() > 0) channel = channel * evaluated(transposed(mixing_));
    entrywise_product(std::move(channel), responses_).store(values);
    outputs.error_variances[estimate] *= power_gain_;
  }
  for (PortReport& report : reports) report.power *= power_gain_;
  if (outputs.covariance) apply(coherence_, outputs.covariance);
  for (int block = 0; outputs.block_covariances && block < block_rows_.rows(); ++block)
    apply(coherence_of(rows_of(block_rows_, block, 1)),
          outputs.block_covariances + std::ptrdiff_t{block} * antennas * antennas);
}

void Radio::apply(const Matrix& coherence, std::complex<double>* covariance) const {
  const int antennas = coherence.rows();
  double level = 0;
  for (int m = 0; m < antennas; ++m) level += covariance[m * antennas + m].real();
  if (!(level > 0)) return;
  Matrix shape(antennas, antennas);
  for (int m = 0; m < antennas; ++m)
    for (int k = 0; k < antennas; ++k) shape.set(m, k, Complex(covariance[m * antennas + k] / level));
  if (mixing_.rows() > 0) shape = whole(mixing_ * shape * evaluated(adjoint(mixing_)));
  multiply_entries(coherence, shape);
  for (int m = 0; m < antennas; ++m)
    for (int k = 0; k < antennas; ++k)
      covariance[m * antennas + k] =
          level *
          (m == k ? shape(m, m).real() : std::complex<double>(m < k ? shape(m, k) : std::conj(shape(k, m))));
}

}  // namespace ckmap
