// Received slots as a host holds them.
#pragma once

#include <cstddef>

#include "ckmap/matrix.hpp"

namespace ckmap {

/// Borrowed contiguous arrays.
struct SlotBatch {
  const Complex* received = nullptr;           ///< [slot, subcarrier, antenna]
  const Complex* pilots = nullptr;             ///< [slot, subcarrier]
  const Complex* interferer_pilots = nullptr;  ///< [slot, interferer, subcarrier]
  int slots = 0, subcarriers = 0, antennas = 0, interferers = 0;

  const Complex* received_in(std::ptrdiff_t slot) const { return received + slot * subcarriers * antennas; }
  const Complex* pilots_in(std::ptrdiff_t slot) const { return pilots + slot * subcarriers; }
  const Complex* interferer_pilots_in(std::ptrdiff_t slot, int interferer) const {
    return interferer_pilots + (slot * interferers + interferer) * subcarriers;
  }
};

/// One slot's resource grid after the FFT, as borrowed contiguous arrays. Pilots are zero where a port sends
/// none. An element on which no port has a pilot may hold anything, and is not read.
struct Grid {
  const Complex* received = nullptr;           ///< [symbol, subcarrier, antenna]
  const Complex* pilots = nullptr;             ///< [port, symbol, subcarrier]
  const Complex* interferer_pilots = nullptr;  ///< [interferer, symbol, subcarrier]
  const double* symbol_times_s = nullptr;      ///< [symbol]
  int symbols = 0, subcarriers = 0, antennas = 0, ports = 0, interferers = 0;
};

}  // namespace ckmap
