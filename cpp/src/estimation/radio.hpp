// Takes a radio's calibration out of the received signal, and puts it into the estimates.
#pragma once

#include "ckmap/estimator.hpp"
#include "inference/band.hpp"

namespace ckmap {

/// A grid as the elements saw it. It points into its own arrays, so it is moved and never copied.
struct UndoneGrid {
  std::vector<Complex> received, pilots, interferer_pilots;
  Grid grid;
};

class Radio {
 public:
  /// The rows are the band's. Throws std::invalid_argument unless the calibration covers it.
  Radio(const Calibration& calibration, int antennas, const Band& band, std::span<const int> pilot_rows,
        std::span<const int> output_rows);

  /// What all chains share of a subcarrier's level goes into the pilots, so that no noise is raised.
  UndoneGrid undo(const Grid& grid) const;
  /// Turns results for the elements into those for the antennas.
  void apply(const GridOutputs& outputs, std::span<PortReport> reports) const;

 private:
  void apply(const Matrix& coherence, std::complex<double>* covariance) const;

  Matrix mixing_;                  // empty if there is none
  Matrix inverses_, responses_;    // on the pilots' and the outputs' subcarriers
  std::vector<float> levels_;      // on the pilots'
  Matrix coherence_, block_rows_;  // of the response over its level: on the band, and in each block's middle
  double power_gain_ = 1;
};

}  // namespace ckmap
