#include "inference/observation.hpp"

#include <bit>
#include <cmath>
#include <numeric>
#include <stdexcept>
#include <string>
#include <utility>

#include "linalg/rows.hpp"
#include "linalg/values.hpp"

namespace ckmap {
namespace {

// The largest magnitude of any real or imaginary part. As integers, NaN and infinity sort above all numbers.
std::int32_t largest_bits(const Complex* values, std::ptrdiff_t count) {
  const auto* parts = reinterpret_cast<const float*>(values);
  std::int32_t largest = 0;
  for (std::ptrdiff_t i = 0; i < 2 * count; ++i)
    largest = std::max(largest, std::bit_cast<std::int32_t>(parts[i]) & 0x7fffffff);
  return largest;
}

// A power of two that brings the largest part near one, so that scaling by it is exact. Zero for no signal.
float gain_for(std::int32_t bits, const char* name) {
  const auto peak = std::bit_cast<float>(bits);
  if (!std::isfinite(peak))
    throw std::invalid_argument(std::string(name) + ": expected finite values, got NaN or infinity");
  return peak > 0 ? std::ldexp(1.0f, std::clamp(-std::ilogb(peak), -126, 126)) : 0;
}

// Lists the elements with a pilot, and returns where each lies in a [symbol, subcarrier] array.
std::vector<std::ptrdiff_t> list_elements(const Grid& grid, std::span<const int> rows,
                                          Observation& observation) {
  const std::ptrdiff_t size = std::ptrdiff_t{grid.symbols} * grid.subcarriers;
  std::vector<char> used(size);
  for (int port = 0; port < grid.ports; ++port)
    for (std::ptrdiff_t i = 0; i < size; ++i) used[i] |= grid.pilots[port * size + i] != 0.0f;

  std::vector<int> with_pilots, subcarrier_of(observation.band->size(), -1);
  for (int symbol = 0; symbol < grid.symbols; ++symbol) {
    const auto first = used.begin() + std::ptrdiff_t{symbol} * grid.subcarriers;
    if (std::count(first, first + grid.subcarriers, 1) == 0) continue;
    if (with_pilots.empty()) observation.origin_s = grid.symbol_times_s[symbol];
    with_pilots.push_back(symbol);
    observation.times.push_back((grid.symbol_times_s[symbol] - observation.origin_s) *
                                observation.band->spacing_hz);
  }
  for (int n = 0; n < grid.subcarriers; ++n) subcarrier_of[rows[n]] = n;

  std::vector<std::ptrdiff_t> places;
  places.reserve(size), observation.rows.reserve(size), observation.symbols.reserve(size);
  observation.starts.reserve(observation.band->size() + 1);
  observation.starts.push_back(0);
  for (int row = 0; row < observation.band->size(); ++row) {
    for (int k = 0; k < std::ssize(with_pilots) && subcarrier_of[row] >= 0; ++k) {
      const std::ptrdiff_t place = std::ptrdiff_t{with_pilots[k]} * grid.subcarriers + subcarrier_of[row];
      if (!used[place]) continue;
      places.push_back(place);
      observation.rows.push_back(row);
      observation.symbols.push_back(k);
    }
    observation.starts.push_back(static_cast<int>(places.size()));
  }
  return places;
}

void read_received(const Grid& grid, std::span<const std::ptrdiff_t> places, Observation& observation) {
  // An antenna this far below the others holds only the rounding errors of whatever produced it.
  constexpr float kSilent = 1e-9f;
  const int antennas = grid.antennas;
  const int count = static_cast<int>(places.size());
  const auto largest_in = [&](Range piece) {
    std::int32_t largest = 0;
    for (int first = piece.begin, end = first; first < piece.end; first = end) {
      while (end < piece.end && places[end] - places[first] == end - first) ++end;
      largest = std::max(largest, largest_bits(grid.received + places[first] * antennas,
                                               std::ptrdiff_t{end - first} * antennas));
    }
    return largest;
  };
  const float gain =
      gain_for(sum_of_pieces(count, 2 * antennas, largest_in,
                             [](std::int32_t part, std::int32_t& all) { all = std::max(all, part); }),
               "received");

  Matrix& received = observation.received;
  antennas % Matrix::kPadding ? received.reset(count, antennas) : received.reshape(count, antennas);
  const auto read_row = [gain, antennas](const float* __restrict in, float* __restrict re,
                                         float* __restrict im, float* __restrict sums) {
    for (int m = 0; m < antennas; ++m) {
      const float x = gain * in[2 * m], y = gain * in[2 * m + 1];
      re[m] = x, im[m] = y, sums[m] += x * x + y * y;
    }
  };
  const auto read_piece = [&](Range piece) {
    std::vector<float> sums(antennas);
    for (int r = piece.begin; r < piece.end; ++r)
      read_row(reinterpret_cast<const float*>(grid.received + places[r] * antennas), received.real(r),
               received.imag(r), sums.data());
    return sums;
  };
  const std::vector<float>& energies = observation.energies =
      sum_of_pieces(count, 2 * antennas, read_piece, add_entries);
  if (gain == 0) return;
  const float mean = std::accumulate(energies.begin(), energies.end(), 0.0f) / static_cast<float>(antennas);
  for (const float energy : energies) observation.dead.push_back(energy < kSilent * mean);
  observation.unit = 1.0 / gain;
  observation.power = mean / static_cast<float>(observation.elements());
}

void read_pilots(const Complex* sent, const char* name, std::span<const std::ptrdiff_t> places,
                 Observation& observation) {
  Pilots& pilots = observation.pilots.emplace_back(places.size());
  for (std::size_t r = 0; r < places.size(); ++r) pilots[r] = sent[places[r]];
  const float gain = gain_for(largest_bits(pilots.data(), std::ssize(pilots)), name);
  for (Complex& pilot : pilots) pilot *= gain;
  observation.pilot_units.push_back(gain > 0 ? 1.0 / gain : 1);
}

}  // namespace

Observation observe(const Grid& grid, const Band& band, std::span<const int> rows) {
  Observation observation;
  observation.band = &band;
  observation.ports = grid.ports;
  const std::vector<std::ptrdiff_t> places = list_elements(grid, rows, observation);
  const std::ptrdiff_t size = std::ptrdiff_t{grid.symbols} * grid.subcarriers;
  for (int port = 0; port < grid.ports; ++port)
    read_pilots(grid.pilots + port * size, "pilots", places, observation);
  for (int k = 0; k < grid.interferers; ++k)
    read_pilots(grid.interferer_pilots + k * size, "interferer_pilots", places, observation);
  read_received(grid, places, observation);
  return observation;
}

bool sends(const Pilots& pilots) {
  return std::ranges::any_of(pilots, [](Complex pilot) { return pilot != 0.0f; });
}

double energy_of(const Pilots& pilots) {
  float total = 0;
  for (const Complex pilot : pilots) total += std::norm(pilot);
  return total;
}

Matrix matched(const Observation& observation, const Pilots& pilots, const Matrix& signal) {
  return MatchedFilter(observation, pilots)(signal, {0, observation.band->size()});
}

MatchedFilter::MatchedFilter(const Observation& observation, Pilots pilots)
    : starts_(observation.starts), conjugates_(std::move(pilots)) {
  for (Complex& pilot : conjugates_) pilot = std::conj(pilot);
}

Matrix MatchedFilter::operator()(const Matrix& signal, Range rows) const {
  return sums_of_rows(conjugates_, signal, starts_.subspan(rows.begin, rows.size() + 1));
}

Matrix without(const Observation& observation, std::span<const Transmission> transmissions,
               const Matrix& signal) {
  Matrix rest;
  rest.reshape(signal.rows(), signal.cols());
  for_each_piece(Pieces(signal), [&](Range piece) {
    for (int r = piece.begin; r < piece.end; ++r) {
      const Matrix* so_far = &signal;
      for (const auto& [pilots, channel] : transmissions)
        if (pilots[r] != 0.0f)
          set_row_sum(*std::exchange(so_far, &rest), -pilots[r], channel, observation.rows[r], rest, r);
      if (so_far == &signal) rest.set_row(r, signal, r);
    }
  });
  return rest;
}

Pilots weighted(Pilots pilots, std::span<const float> weights) {
  for (std::size_t r = 0; r < pilots.size(); ++r) pilots[r] *= weights[r];
  return pilots;
}

void add_transmission(const Observation& observation, const Pilots& pilots, const Matrix& channel,
                      float factor, Matrix& signal) {
  Pilots scaled = pilots;
  for (Complex& pilot : scaled) pilot *= factor;
  gather_rows(scaled, channel, observation.rows, signal);
}

std::vector<Complex> pilot_products(const Observation& observation, const Pilots& left, const Pilots& right,
                                    std::span<const float> weights) {
  std::vector<Complex> sums(observation.band->size());
  for (int r = 0; r < observation.elements(); ++r)
    sums[observation.rows[r]] += weights[r] * std::conj(left[r]) * right[r];
  return sums;
}

}  // namespace ckmap
