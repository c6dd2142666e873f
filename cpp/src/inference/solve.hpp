// The Gaussian posterior of all ports' path gains, and its evidence.
#pragma once

#include <span>
#include <vector>

#include "inference/disturbance.hpp"
#include "inference/gain_prior.hpp"
#include "inference/path_set.hpp"

namespace ckmap {

/// Paths whose gains are constant but for what the pilots do. A port is one source, or one for each
/// mode of its fading: its timing and its motion are factors of the pilots.
struct Source {
  Pilots pilots;
  const PathSet* paths;
  float power;   // a gain's variance is this times its path's share
  int port = 0;  // its sources are parked together, or not at all
};

struct SourcePosterior {
  Matrix gains;               // a row
  Matrix gram;                // the source's own block of G, upper triangle
  double freedom = 0;         // how many gains the data decide
  double testimony = 0;       // how many they would decide under independent fading
  double surprise = 0;        // sum |gain|^2 / variance then: `testimony` on average, if the power is right
  float fading = 1;           // the share of its power that is taken to fade; see gain_prior
  double evidence = 0;        // the source's share of the log-evidence over that of the disturbance alone
  double blur_cost = 1;       // the factor on its error because the nulled directions are noisy
  double error_variance = 0;  // of an entry of its channel, if it was asked for
  double noise_share = 1;     // of that
};

/// Sources whose pilots overlap, with the joint posterior of their gains in that order.
struct Coupling {
  std::vector<int> sources;
  GainPrior prior;
  GainPosterior gains;  // extended, if the prior has patterns
};

struct Posterior {
  std::vector<SourcePosterior> sources;
  std::vector<Coupling> couplings;  // gains of different couplings are independent
  double log_evidence = 0;          // log p(signal) - log_likelihood(disturbance, signal)
};

/// Solves signal_r = sum over sources and paths of pilot_r gain T(r, path) a(path) + CN(0, Q_r), where
/// `signal` is [element, antenna]. Each port in a cell of parked users gets the share of fading that it
/// shows.
Posterior solve(const Observation& observation, const Matrix& signal, std::span<const Source> prior,
                const Disturbance& disturbance, bool with_errors);

}  // namespace ckmap
