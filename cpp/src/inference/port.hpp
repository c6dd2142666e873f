// One port or listed interferer: what is assumed of it, and what a slot has shown.
#pragma once

#include <optional>
#include <vector>

#include "inference/diffuse.hpp"
#include "inference/motion.hpp"
#include "inference/solve.hpp"
#include "inference/tuning.hpp"

namespace ckmap {

/// Without paths, a port is all diffuse, at delays that the slot has to show.
struct PortPrior {
  float assumed_share() const { return diffuse_share > 0 ? diffuse_share : tuning::kUnknownShare; }

  const PathSet* paths = nullptr;
  double power = 0;                           // of its channel, in the observation's units
  float diffuse_share = 0;                    // of that power; zero if the map does not say
  bool synchronize = false;                   // search its timing offset against the paths
  std::vector<double> expected_delays = {0};  // in place of the paths'
  float broad_share = tuning::kBroadShare;    // see DiffuseLevels
  bool draft = false;  // its paths leave only noise, and only the disturbance is wanted
};

/// What `solve` takes as given, and the evidence has to choose.
struct Hypothesis {
  float power = 0;
  bool power_refuted = false;    // the prior's has been replaced
  double most_freedom = 0;       // how many gains have testified to the power
  std::optional<double> offset;  // radians per subcarrier; positive is late
  Motion motion;
};

struct PortFit {
  /// Sets `power` and `diffuse_power`.
  void measure();
  /// The mean power of the estimate's errors at the times of the pilots.
  double path_error() const;
  double diffuse_error() const;
  double evidence() const;
  double freedom() const;

  Hypothesis hypothesis;
  Pilots pilots;              // times the timing offset's ramp
  std::vector<Pilots> modes;  // those times each mode of the motion; none if the port sends nothing

  std::vector<SourcePosterior> sources;  // per mode, if it has paths
  std::vector<Matrix> path_channels;

  std::vector<std::vector<Echo>> echoes;  // per segment: diffuse delays away from the paths
  DiffusePrior diffuse_prior;
  DiffusePosterior diffuse;  // empty while the slot gives no reason for it

  double unmodelled = 0;  // the power of what the map expects beside its paths, and the slot has not shown
  double power = 0, diffuse_power = 0;  // of the estimate at the times of the pilots
};

/// The prior's power, no offset, and no motion, or independent runs of symbols where there are no paths.
Hypothesis first_hypothesis(const Observation& observation, const Pilots& pilots, const PortPrior& prior);
/// Sets the hypothesis, and the pilots that follow from it.
void assume(const Observation& observation, const Pilots& sent, Hypothesis hypothesis, PortFit& port);

/// `residual` [element, antenna] with the port's paths put back, its diffuse part, or both.
Matrix with_paths_of(const Observation& observation, const PortFit& port, Matrix residual);
Matrix with_diffuse_of(const PortFit& port, Matrix residual);
Matrix with_all_of(const Observation& observation, const PortFit& port, Matrix residual);

struct Timing {
  std::optional<double> offset;  // empty unless the paths stand out
  double gain = 0;               // in log-evidence, over the port's present offset
};
/// The likeliest offset of a port with paths, which has been solved under `disturbance`. Unless
/// `searching`, it is looked for near zero.
Timing measure_timing(const Observation& observation, const PathSet& paths, const PortFit& port,
                      const Disturbance& disturbance, const Matrix& residual, bool searching);

struct Revision {
  Hypothesis hypothesis;
  bool matters = false;  // it is worth another pass
  bool jumped = false;   // the residual held much of the port, so what was learned from it is void
};
/// Likelier power, motion and timing for a port with paths, which has been solved under `disturbance`.
Revision revise(const Observation& observation, const PortPrior& prior, const PortFit& port,
                const Disturbance& disturbance, const Matrix& residual, const Matrix& scores);
/// The residual's `scores` for that, which all ports share. Empty where there is no motion to learn.
Matrix scores_for_motion(const Observation& observation, const Disturbance& disturbance,
                         const Matrix& residual);

}  // namespace ckmap
