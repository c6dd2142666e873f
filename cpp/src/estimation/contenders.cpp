#include "estimation/contenders.hpp"

#include "estimation/prepared_cell.hpp"
#include "estimation/search_tuning.hpp"

namespace ckmap {

// The fix's prior is a Gaussian over a floor. Cells without a place lie on the floor.
double weigh(std::span<Contender> contenders, const Fix& fix, double cell_size_m) {
  const double best = std::ranges::max_element(contenders, {}, &Contender::evidence)->evidence;
  const double temperature = tuning::kTemperature + tuning::kTemperedShare * std::max(best, 0.0);
  const double variance = std::pow(fix.error_m, 2) + std::pow(tuning::kCellReach * cell_size_m, 2),
               floor = std::exp(-tuning::kWrongFix);
  double total = 0, priors = 0, likelihoods = 0;
  for (Contender& entry : contenders) {
    const double squared =
        std::pow(entry.candidate.x_m - fix.x_m, 2) + std::pow(entry.candidate.y_m - fix.y_m, 2);
    const double near = fix.known() && entry.has_place() ? std::exp(-squared / variance / 2) : 0;
    entry.fix_holds = near / (near + floor);
    total += entry.weight = std::exp((entry.evidence - best) / temperature) * (near + floor);
    priors += near + floor;
    likelihoods += std::exp(entry.evidence - best) * (near + floor);
  }
  for (Contender& entry : contenders) entry.weight /= total;
  return best + std::log(likelihoods / priors);
}

// Around each cell the user is Gaussian, and a fix that holds narrows that. These are the mixture's moments.
Fix locate(std::span<const Contender> contenders, const Fix& fix, double cell_size_m) {
  const std::complex<double> anchor(contenders[0].candidate.x_m, contenders[0].candidate.y_m);
  std::complex<double> mean = 0;
  double squares = 0;
  const auto add = [&](double weight, std::complex<double> centre, double variance) {
    mean += weight * centre;
    squares += weight * (std::norm(centre) / 2 + variance);
  };
  for (const Contender& entry : contenders) {
    const auto centre = std::complex(entry.candidate.x_m, entry.candidate.y_m) - anchor;
    const int slots = std::max(entry.candidate.cell->slots, 1);
    const double scatter = (1.0 / 12 + tuning::kSparseScatter / slots) * cell_size_m * cell_size_m;
    const double pull = scatter / (scatter + fix.error_m * fix.error_m);
    add(entry.weight * (1 - entry.fix_holds), centre, scatter);
    if (entry.fix_holds > 0)
      add(entry.weight * entry.fix_holds, centre + pull * (std::complex(fix.x_m, fix.y_m) - anchor - centre),
          (1 - pull) * scatter);
  }
  return {(anchor + mean).real(), (anchor + mean).imag(),
          std::sqrt(std::max(squares - std::norm(mean) / 2, 0.0))};
}

}  // namespace ckmap
