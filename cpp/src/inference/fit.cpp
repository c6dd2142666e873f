#include "inference/fit.hpp"

#include <cmath>
#include <utility>

#include "inference/evidence.hpp"
#include "inference/steps.hpp"
#include "linalg/values.hpp"

namespace ckmap {
namespace {

// An antenna is dead if it shows no trace of the paths and decisively less than a chain 17 dB down would.
bool mark_deaf_antennas(const Observation& observation, const SlotFit& fit, std::vector<bool>& dead) {
  constexpr double kWeakestAlive = 0.02;
  Matrix beside_paths, overlaps;
  for (const PortFit& port : fit.ports)
    if (!port.diffuse.channels.empty())
      beside_paths =
          with_diffuse_of(port, beside_paths.rows() ? std::move(beside_paths) : fit.residual.signal);
  const Matrix& rest = beside_paths.rows() ? beside_paths : fit.residual.signal;
  column_dots(rest, observation.received, overlaps);
  const std::vector<float> left = energies_by_column(rest);
  bool found = false;
  for (int m = 0; m < observation.antennas(); ++m) {
    const double got = observation.energies[m], noise = got / observation.elements();
    const double wanted = got - 2 * overlaps(0, m).real() + left[m];
    // Both are amplitudes along the paths, in units of the noise's.
    const double shown = std::abs(got - std::complex<double>(overlaps(0, m))) / std::sqrt(noise * wanted);
    const double weakest = std::sqrt(kWeakestAlive * wanted / noise);
    const bool silent = shown * shown < 2 * tuning::kDecisive;
    if (!dead[m] && silent && weakest * (weakest - 2 * shown) > tuning::kDecisive) dead[m] = found = true;
  }
  return found;
}

// The power that the map expects its paths to leave in an entry of the received signal.
float misfit_power(const Observation& observation, std::span<const PortPrior> priors,
                   std::span<const Hypothesis> hypotheses) {
  double total = 0;
  for (std::size_t p = 0; p < priors.size(); ++p)
    if (priors[p].paths)
      total += priors[p].assumed_share() * hypotheses[p].power * energy_of(observation.pilots[p]);
  return static_cast<float>(total / observation.elements());
}

// A diffuse part shows all of that but for what lies in the directions of strong interferers, or on drowned
// chains.
double unmodelled_power(const Observation& observation, const PortPrior& prior, const PortFit& port,
                        const Whitener& wideband) {
  const double expected = prior.diffuse_share * port.hypothesis.power;
  if (port.diffuse.channels.empty() || wideband.drowned_share() >= Whitener::kManyDrowned) return expected;
  const double interference =
      std::max(wideband.power() - tuning::kStrongInterference * wideband.noise(), 0.0);
  return std::min(expected,
                  tuning::kDeepestNull / 2 * interference * observation.elements() / energy_of(port.pilots));
}

// Over the band, in some block or on some element.
bool interference_is_strong(const Disturbance& wideband) {
  return wideband.shape.power() > tuning::kStrongInterference * wideband.shape.noise() ||
         tuning::kStrongInterference * std::ranges::min(wideband.precisions()) < 1;
}

// Revises each port's hypothesis and marks dead antennas. After a jump, the diffuse parts start afresh.
Revision revise_all(const Observation& observation, std::span<const PortPrior> priors, bool may_jump,
                    SlotFit& fit, std::vector<Hypothesis>& hypotheses, std::vector<bool>& dead) {
  Revision all{{}, false, mark_deaf_antennas(observation, fit, dead)};
  const Matrix scores = scores_for_motion(observation, fit.disturbance, fit.residual.signal);
  for (std::size_t p = 0; p < priors.size(); ++p) {
    if (fit.ports[p].sources.empty()) continue;
    Revision own = revise(observation, priors[p], fit.ports[p], fit.disturbance, fit.residual.signal, scores);
    hypotheses[p] = std::move(own.hypothesis);
    all.jumped |= own.jumped;
    all.matters |= own.matters;
  }
  all.jumped &= may_jump;
  if (!all.jumped) return all;
  for (PortFit& port : fit.ports) {
    fit.residual.signal = with_diffuse_of(port, std::move(fit.residual.signal));
    port.echoes = {}, port.diffuse_prior = {}, port.diffuse = {};
    port.measure();
  }
  return all;
}

// The energy that the estimates' errors are expected to leave in the residual, and that of the estimates.
struct Energies {
  double error = 0, signal = 0;
  bool diffuse = false;
};

Energies expected_energies(const Observation& observation, const SlotFit& fit) {
  Energies total;
  for (const PortFit& port : fit.ports) {
    const double sent = energy_of(port.pilots) * observation.antennas();
    total.error += sent * (port.path_error() + port.diffuse_error());
    total.signal += sent * port.power;
    total.diffuse |= !port.diffuse.channels.empty();
  }
  return total;
}

// Without any noise, the passes can chase their own rounding errors, which then grow.
class ClosestFit {
 public:
  /// Puts the closest fit so far in place of one that leaves far more, and returns whether it did.
  bool restore_or_note(SlotFit& fit, bool afresh) {
    const double left = energy(fit.residual.signal);
    if (!afresh && left > 2 * left_) return fit = std::move(fit_), true;
    if (afresh || left < left_) fit_ = fit, left_ = left;
    return false;
  }

 private:
  SlotFit fit_;
  double left_ = INFINITY;
};

// A residual is rough while it holds some of the ports themselves, which a block would take for interference.
// The passes then use one covariance for the band.
SlotFit settle(const Observation& observation, std::span<const PortPrior> priors,
               std::optional<Residual> start) {
  std::vector<Hypothesis> hypotheses;
  for (std::size_t p = 0; p < priors.size(); ++p)
    hypotheses.push_back(first_hypothesis(observation, observation.pilots[p], priors[p]));
  const bool started = start.has_value();
  if (!started) start = residual_beside(observation, priors);
  SlotFit fit{std::vector<PortFit>(priors.size()),
              start ? std::move(*start) : residual_of_white_fit(observation, priors, hypotheses),
              {},
              {}};
  std::vector<bool> dead = observation.dead;
  ClosestFit closest;
  Detail detail = Detail::coarse;
  bool rough = !start;

  for (int pass = 0; pass < tuning::kMostPasses; ++pass) {
    // The residual beside the delays is smeared along the band, which strong interferers and spurs do not
    // forgive.
    const bool smeared = start && !started && pass == 0;
    fit.wideband = wideband_disturbance(observation, fit.residual, dead);
    rough |= smeared && interference_is_strong(fit.wideband);
    // Within a span, the blocks' directions are sharp enough for the smear to matter.
    if (smeared && !rough && !priors[0].draft && fit.wideband.span && fit.wideband.span->rows() > 0) {
      fit.disturbance = fit.wideband;
      solve_paths(observation, priors, hypotheses, false, fit);
      fit.residual.fitted = fit.ports[0].freedom();
      detail = Detail::fine;
    }
    fit.disturbance = rough ? fit.wideband
                            : block_disturbance(observation, fit.residual, fit.wideband,
                                                std::exchange(detail, Detail::fine),
                                                misfit_power(observation, priors, hypotheses));

    Matrix before = std::move(fit.residual.signal);
    solve_paths(observation, priors, hypotheses, true, fit);
    const Revision revision =
        revise_all(observation, priors, 2 * pass < tuning::kMostPasses, fit, hypotheses, dead);
    const bool upset = revision.jumped || solve_diffuse_parts(observation, priors, fit);
    fit.residual.fitted = 0;
    for (const PortFit& port : fit.ports) fit.residual.fitted += port.freedom();

    const auto [error, signal, diffuse] = expected_energies(observation, fit);
    const double step = smeared ? 0 : energy(std::move(before) - fit.residual.signal);
    // A diffuse part and the disturbance trade energy slowly, so a small step says less.
    const bool close = smeared ? error < tuning::kGoodEnough * signal
                               : step < (diffuse ? tuning::kSettled / 2 : tuning::kSettled) * error;
    if (close && !rough && !upset && !revision.matters) break;
    // A step far below the noise cannot have misled the disturbance.
    const double noise = 1.0 * fit.wideband.shape.noise() * observation.elements() * observation.antennas();
    const bool fitting = fit.ports[0].diffuse_power < fit.ports[0].path_error();
    if (started && fitting && step < tuning::kFaint * noise && !upset && !revision.matters) break;
    if ((diffuse || revision.jumped) && closest.restore_or_note(fit, revision.jumped)) break;
    // A first step from white noise is large even if it goes all the way, which a diffuse part's never does.
    rough = upset || (rough && step > (diffuse ? error : std::max(error, tuning::kMismatch * signal)));
  }
  return fit;
}

}  // namespace

SlotFit fit_slot(const Observation& observation, std::span<const PortPrior> priors,
                 std::optional<Residual> start) {
  SlotFit fit = settle(observation, priors, std::move(start));
  fit.inflation = error_inflation(observation, priors, fit);
  hedge_with_wideband(observation, priors, fit);
  for (std::size_t p = 0; p < priors.size(); ++p)
    fit.ports[p].unmodelled = unmodelled_power(observation, priors[p], fit.ports[p], fit.wideband.shape);
  return fit;
}

}  // namespace ckmap
