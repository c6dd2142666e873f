// What a cell's paths leave of its slots, chain by chain. Self-calibration is made of this.
#pragma once

#include <optional>

#include "construction/isolated_visits.hpp"
#include "fitting/survey.hpp"

namespace ckmap::fitting {

// Delays are in radians per subcarrier here.

struct ExaminationRequest {
  ArrayShape array;
  PathSet paths;                       ///< to start from; only the ratios of the powers matter
  int most_paths = 0;                  ///< zero leaves the paths as they are
  std::optional<double> timing_range;  ///< if each slot has an offset of its own
};

/// If the signal on subcarrier n of antenna m is 1 + e times the model, the log-evidence would be higher by
/// 2 Re(conj(e) pull(n, m)) - |e|^2 information(n, m), as long as the paths and their gains stay.
struct Examination {
  PathSet paths;
  Matrix pull, information;
  /// Against no user at all. It does not change with the antennas' basis, so calibrations compare by it.
  double evidence = 0;
  double misfit = 0;  ///< what the paths leave of the user, in the units of `information`
};

/// The results have a row for each of `subcarriers`, which are in rising order and hold the bursts'.
Examination examine(std::vector<Burst> bursts, std::span<const std::int64_t> subcarriers,
                    const ExaminationRequest& request);

}  // namespace ckmap::fitting
