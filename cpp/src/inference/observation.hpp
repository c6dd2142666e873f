// What one slot shows: the resource elements that carry pilots, and each port's pilots on them.
#pragma once

#include <span>
#include <vector>

#include "ckmap/slot.hpp"
#include "inference/band.hpp"
#include "linalg/pieces.hpp"

namespace ckmap {

/// One value for each element of an observation. Zero where nothing is sent.
using Pilots = std::vector<Complex>;

/// Elements are ordered by subcarrier, then by symbol. Signal and pilots are scaled to levels near one.
struct Observation {
  int elements() const { return received.rows(); }
  int antennas() const { return received.cols(); }
  /// Multiplies a port's channel to give it in the caller's units of received / pilots.
  double channel_unit(int port) const { return unit / pilot_units[port]; }

  const Band* band = nullptr;
  Matrix received;            // [element, antenna]
  std::vector<int> rows;      // of the band, per element
  std::vector<int> symbols;   // per element, an index into `times`
  std::vector<int> starts;    // row n of the band has the elements [starts[n], starts[n + 1])
  std::vector<double> times;  // of the symbols with pilots, in reciprocal subcarrier spacings from the origin
  double origin_s = 0;
  std::vector<Pilots> pilots;       // per port, then per listed interferer
  std::vector<double> pilot_units;  // 1 for those that send nothing
  int ports = 0;
  double unit = 0;              // of `received`; zero if nothing was received
  float power = 0;              // mean |received|^2
  std::vector<float> energies;  // per antenna
  std::vector<bool> dead;       // antennas that delivered nothing
};

/// `rows` gives the band's row for each of the grid's subcarriers. Elements on which no port has a pilot are
/// never read. Throws std::invalid_argument for a value that is not finite.
Observation observe(const Grid& grid, const Band& band, std::span<const int> rows);

bool sends(const Pilots& pilots);
double energy_of(const Pilots& pilots);
Pilots weighted(Pilots pilots, std::span<const float> weights);

/// [row of the band, antenna]: the sum over each subcarrier's elements of conj(pilot) * signal.
Matrix matched(const Observation& observation, const Pilots& pilots, const Matrix& signal);
/// The same for a few rows at a time, while they are in the cache. It borrows the observation.
class MatchedFilter {
 public:
  MatchedFilter(const Observation& observation, Pilots pilots);
  Matrix operator()(const Matrix& signal, Range rows) const;
  /// As a RowSource, which borrows this filter and the signal.
  auto rows_of(const Matrix& signal) const {
    return [this, &signal](Range rows) { return (*this)(signal, rows); };
  }

 private:
  std::span<const int> starts_;
  Pilots conjugates_;
};

struct Transmission {
  const Pilots& pilots;
  const Matrix& channel;  // [row of the band, antenna]
};
/// What the transmissions leave of `signal` [element, antenna], in one pass over it.
Matrix without(const Observation& observation, std::span<const Transmission> transmissions,
               const Matrix& signal);
/// signal [element, antenna] += factor * pilot * channel [row of the band, antenna]
void add_transmission(const Observation& observation, const Pilots& pilots, const Matrix& channel,
                      float factor, Matrix& signal);
/// [row of the band]: the sum over each subcarrier's elements of weight * conj(left) * right.
std::vector<Complex> pilot_products(const Observation& observation, const Pilots& left, const Pilots& right,
                                    std::span<const float> weights);

}  // namespace ckmap
