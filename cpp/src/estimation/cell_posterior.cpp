#include "estimation/cell_posterior.hpp"

#include <stdexcept>

#include "estimation/blend.hpp"
#include "estimation/scorer.hpp"
#include "estimation/search_tuning.hpp"
#include "inference/tuning.hpp"

namespace ckmap {
namespace {

struct Contender {
  bool has_place() const { return std::isfinite(candidate->x_m) && std::isfinite(candidate->y_m); }

  const Candidate* candidate;
  double evidence;
  double later_s = 0;  // the port's timing offset against it
  double weight = 0;
  double fix_holds = 0;  // the chance of that, if the user is here
};

// The fix's prior is a Gaussian over a floor. Cells without a place lie on the floor.
void weigh(std::span<Contender> contenders, const Fix& fix, double cell_size) {
  const double best = std::ranges::max(contenders, {}, &Contender::evidence).evidence;
  const double temperature = tuning::kTemperature + tuning::kTemperedShare * std::max(best, 0.0);
  const double width = std::hypot(fix.error_m, tuning::kCellReach * cell_size),
               floor = std::exp(-tuning::kWrongFix);
  double total = 0;
  for (Contender& entry : contenders) {
    const double widths = std::hypot(entry.candidate->x_m - fix.x_m, entry.candidate->y_m - fix.y_m) / width;
    const double near = fix.known() && entry.has_place() ? std::exp(-widths * widths / 2) : 0;
    entry.fix_holds = near / (near + floor);
    total += entry.weight = std::exp((entry.evidence - best) / temperature) * (near + floor);
  }
  for (Contender& entry : contenders) entry.weight /= total;
}

// Around each cell the user is Gaussian, and a fix that holds narrows that. Returns the mixture's moments.
Fix locate(std::span<const Contender> placed, const Fix& fix, double cell_size) {
  const std::complex<double> anchor(placed[0].candidate->x_m, placed[0].candidate->y_m);
  std::complex<double> mean = 0;
  double squares = 0;
  const auto add = [&](double weight, std::complex<double> centre, double variance) {
    mean += weight * centre;
    squares += weight * (std::norm(centre) / 2 + variance);
  };
  for (const Contender& entry : placed) {
    const auto centre = std::complex(entry.candidate->x_m, entry.candidate->y_m) - anchor;
    const int slots = std::max(entry.candidate->cell->slots, 1);
    const double scatter = (1.0 / 12 + tuning::kSparseScatter / slots) * cell_size * cell_size;
    const double pull = scatter / (scatter + fix.error_m * fix.error_m);
    add(entry.weight * (1 - entry.fix_holds), centre, scatter);
    if (entry.fix_holds > 0)
      add(entry.weight * entry.fix_holds, centre + pull * (std::complex(fix.x_m, fix.y_m) - anchor - centre),
          (1 - pull) * scatter);
  }
  return {(anchor + mean).real(), (anchor + mean).imag(),
          std::sqrt(std::max(squares - std::norm(mean) / 2, 0.0))};
}

std::shared_ptr<const PreparedCell> as_one_cell(const std::shared_ptr<const Estimator::Context>& context,
                                                std::span<const Contender> contenders) {
  const Contender likeliest = std::ranges::max(contenders, {}, &Contender::weight);
  std::vector<Ingredient> ingredients;
  double total = 0;
  for (const Contender& entry : contenders) {
    if (entry.weight < tuning::kLeastWeight * likeliest.weight) continue;
    ingredients.push_back({entry.candidate->cell.get(), entry.weight, entry.later_s - likeliest.later_s});
    total += entry.weight;
  }
  if (ingredients.size() == 1) return likeliest.candidate->cell;
  for (Ingredient& ingredient : ingredients) ingredient.weight /= total;
  return std::make_shared<PreparedCell>(context, blend(*context, ingredients, likeliest.evidence));
}

}  // namespace

CellPosterior weigh_cells(const std::shared_ptr<const Estimator::Context>& context,
                          const Observation& observation, const PortView& port,
                          std::span<const Candidate> candidates, const Fix& fix, double cell_size_m) {
  const Scorer scorer(observation, port);
  std::vector<Contender> contenders;
  double best = 0;
  for (const Candidate& candidate : candidates) {
    if (!candidate.cell || candidate.cell->context != context)
      throw std::invalid_argument("cell: expected one that this estimator prepared");
    if (!candidate.cell->paths) continue;
    const auto [evidence, offset] = scorer(*candidate.cell->paths, context->settings.synchronize);
    if (!(evidence > 0)) continue;
    contenders.push_back({&candidate, evidence, offset * context->band.seconds_per_radian});
    best = std::max(best, evidence);
  }
  if (contenders.empty()) return {};
  weigh(contenders, fix, cell_size_m);
  CellPosterior posterior{as_one_cell(context, contenders), fix, best};

  // A cluster may describe the port best. It is placed by the cells that do nearly as well, if there are any.
  std::erase_if(contenders, [](const Contender& entry) { return !entry.has_place(); });
  const auto rivals = [&](const Contender& entry) { return entry.evidence > (1 - tuning::kMismatch) * best; };
  if (std::ranges::none_of(contenders, rivals)) return posterior;
  weigh(contenders, fix, cell_size_m);
  double fix_holds = 0;
  for (const Contender& entry : contenders) fix_holds += entry.weight * entry.fix_holds;
  posterior.beside_fix = fix_holds > 0.5;
  posterior.overrules_fix = fix.known() && !posterior.beside_fix;
  if (!posterior.beside_fix || fix.error_m > 0) posterior.position = locate(contenders, fix, cell_size_m);
  return posterior;
}

}  // namespace ckmap
