// Cells that compete for a port: their weights, and where they put the user.
#pragma once

#include "ckmap/estimator.hpp"

namespace ckmap {

struct Contender {
  bool has_place() const { return std::isfinite(candidate.x_m) && std::isfinite(candidate.y_m); }

  Candidate candidate;
  double evidence = 0;
  double later_s = 0;  // the port's timing offset against it
  double weight = 0;
  double fix_holds = 0;  // the chance of that, if the user is here
};

/// Sets the weights, which add up to one. Returns the log of the mean evidence under the fix's prior.
double weigh(std::span<Contender> contenders, const Fix& fix, double cell_size_m);
/// The mean and the spread of the user's position. The contenders are weighed, and all have a place.
Fix locate(std::span<const Contender> contenders, const Fix& fix, double cell_size_m);

}  // namespace ckmap
