// A cell's prior, in the delay subspace that it spans.
#pragma once

#include "ckmap/estimator.hpp"
#include "signal/delay_subspace.hpp"

namespace ckmap {

struct Estimator::Context {
  explicit Context(EstimatorSettings chosen);

  bool interpolates() const { return !settings.output_subcarriers.empty(); }

  EstimatorSettings settings;
  Axis band;
  double seconds_per_radian;  // delays are frequencies along the band
  std::vector<double> output_positions;
};

/// Dictionaries have one column per path and polarization. Powers are shares of `total_power`.
class PreparedCell {
 public:
  /// `extra_bins` of the band's grid widen the window beyond what the paths suggest.
  PreparedCell(std::shared_ptr<const Estimator::Context> context, CellDescription description,
               std::span<const int> extra_bins = {});

  /// The distance from a delay bin to the nearest path, in bins.
  int distance_to_paths(int bin) const;
  /// With too few dimensions left outside the subspace, it is the whole band, weakest directions last.
  bool fills_band() const { return subspace.dimension() == context->band.size(); }

  std::shared_ptr<const Estimator::Context> context;
  CellDescription description;
  std::vector<PathPoint> points;
  std::vector<float> powers;
  double total_power = 0;
  float diffuse_share = 0;

  DelaySubspace subspace;
  std::vector<float> outside_shares;  // per bin of the grid
  Matrix delays, delay_gram;          // [direction, column], [column, column]
  Matrix spatial, spatial_rows;       // [antenna, column] and its transpose
  Matrix output_gram;                 // of the unweighted dictionary on the output subcarriers

  // The diffuse part has unit power and the covariance diag(diffuse_delay) (x) diffuse_spatial.
  std::vector<float> diffuse_delay;
  Matrix diffuse_spatial;
  std::vector<float> direction_energies;  // of paths and diffuse part, per antenna

  Matrix output_delays, output_basis;  // [output subcarrier, column or direction], when interpolating
  std::vector<float> tap_powers;       // for the delay-tap rule

 private:
  void choose_subspace(std::span<const int> extra_bins, const Matrix& steering);
  void shape_diffuse_part();
  void prepare_interpolation();
  /// The window's bins as delays, each at its alias nearest to the paths.
  std::vector<PathPoint> window_points() const;
};

}  // namespace ckmap
