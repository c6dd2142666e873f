// A cell's slots and paths, as the builders take them.
#pragma once

#include "arrays.hpp"
#include "construction/isolated_visits.hpp"

namespace ckmap::bindings {

inline constexpr int kMostPaths = 4096;
using Triple = std::array<double, 3>;

inline void require_count(int count) {
  require_that(count >= 1 && count <= kMostPaths, "paths: expected a count from 1 to 4096");
}

inline void require_finite(const std::vector<Triple>& triples) {
  for (const Triple& triple : triples)
    require_that(std::isfinite(triple[0] + triple[1] + triple[2]), "paths: expected finite values");
}

inline fitting::Visits to_visits(const Array<Complex>& received, const Array<Complex>& pilots,
                                 int interferers, const Array<std::int64_t>& subcarriers, double spacing,
                                 const Array<double>& symbol_times,
                                 const std::vector<std::array<int, 2>>& slots_and_ports, int antennas) {
  require_shape(subcarriers, "subcarriers", {kAny});
  const int width = Axis(values_of(subcarriers)).size();
  require_shape(received, "received", {kAny, kAny, width, antennas});
  require_shape(pilots, "pilots", {received.shape(0), kAny, received.shape(1), width});
  require_shape(symbol_times, "symbol_times", {received.shape(1)});
  require_that(
      symbol_times.size() > 0 &&
          std::ranges::all_of(values_of(symbol_times), [](double time) { return std::isfinite(time); }),
      "symbol_times: expected at least one, all finite");
  require_that(interferers >= 0 && interferers < pilots.shape(1) && pilots.shape(1) <= 256,
               "pilots: expected at least one port, and at most 256 senders");
  const int symbols = static_cast<int>(received.shape(1)),
            ports = static_cast<int>(pilots.shape(1)) - interferers;
  fitting::Visits visits{{}, values_of(subcarriers), spacing};
  for (const auto& [slot, port] : slots_and_ports) {
    require_that(slot >= 0 && slot < received.shape(0) && port >= 0 && port < ports,
                 "visits: expected slots and ports of the grids");
    const Complex* listed = interferers ? pilots.data(slot, ports) : nullptr;
    visits.all.push_back({{received.data(slot), pilots.data(slot), listed, symbol_times.data(), symbols,
                           width, antennas, ports, interferers},
                          port});
  }
  return visits;
}

}  // namespace ckmap::bindings
