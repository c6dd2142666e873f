#include "estimation/cell_posterior.hpp"

#include <stdexcept>

#include "estimation/blend.hpp"
#include "estimation/contenders.hpp"
#include "estimation/search_tuning.hpp"
#include "estimation/signature.hpp"
#include "inference/tuning.hpp"
#include "linalg/values.hpp"

namespace ckmap {
namespace {

using SharedContext = std::shared_ptr<const Estimator::Context>;

double best_evidence(std::span<const Contender> contenders) {
  double best = 0;
  for (const Contender& entry : contenders) best = std::max(best, entry.evidence);
  return best;
}

void score_all(const Estimator::Context& context, const Scorer& scorer, float power,
               std::span<Contender> contenders) {
  for (std::size_t i = 0; i < contenders.size(); ++i) {
    if (i + 1 < contenders.size()) Scorer::prefetch(*contenders[i + 1].candidate.cell->paths);
    Contender& entry = contenders[i];
    const auto [evidence, offset] = scorer(*entry.candidate.cell->paths, power, context.settings.synchronize);
    entry.evidence = evidence;
    entry.later_s = offset * context.band.seconds_per_radian;
  }
}

// Adds those that have paths, and returns them.
std::span<Contender> enlist(const SharedContext& context, std::vector<Candidate> candidates,
                            std::vector<Contender>& contenders) {
  const std::size_t known = contenders.size();
  contenders.reserve(known + candidates.size());
  for (Candidate& candidate : candidates) {
    if (!candidate.cell || candidate.cell->context != context)
      throw std::invalid_argument("cell: expected one that this estimator prepared");
    if (candidate.cell->paths) contenders.push_back({std::move(candidate)});
  }
  return std::span(contenders).subspan(known);
}

// The area that a slot cannot tell apart is inverse to its evidence. A first list that has missed the port
// shows little evidence too.
int cells_worth_weighing(std::span<const Contender> first) {
  double paths = 1;
  for (const Contender& entry : first) paths += entry.candidate.cell->paths->columns();
  const double affordable = tuning::kMostPathsWeighed * tuning::kFirstList / paths;
  const double wanted = tuning::kEvidenceForOneCell / std::max(best_evidence(first), 1.0);
  return static_cast<int>(std::min(wanted, std::max(affordable, 2.0 * tuning::kFirstList)));
}

// The likeliest few, in that order, with weights that add up to one.
std::vector<Ingredient> ingredients_of(std::span<Contender> contenders) {
  const auto few = contenders.first(std::min<std::size_t>(contenders.size(), tuning::kMostIngredients));
  std::ranges::partial_sort(contenders, few.end(), std::greater(), &Contender::weight);
  std::vector<Ingredient> ingredients;
  double total = 0;
  for (const Contender& entry : few) {
    if (entry.weight < tuning::kLeastWeight * few[0].weight) break;
    ingredients.push_back({entry.candidate.cell.get(), entry.weight, entry.later_s - few[0].later_s});
    total += entry.weight;
  }
  for (Ingredient& ingredient : ingredients) ingredient.weight /= total;
  return ingredients;
}

// A cluster may describe the port best. It is placed by the cells that do nearly as well, if there are any.
void place(std::vector<Contender> contenders, const Fix& fix, double cell_size_m, CellPosterior& posterior) {
  const double best = best_evidence(contenders);
  if (std::erase_if(contenders, [](const Contender& entry) { return !entry.has_place(); })) {
    if (!(best_evidence(contenders) > (1 - tuning::kMismatch) * best)) return;
    weigh(contenders, fix, cell_size_m);
  }
  double fix_holds = 0;
  for (const Contender& entry : contenders) fix_holds += entry.weight * entry.fix_holds;
  posterior.beside_fix = fix_holds > 0.5;
  posterior.overrules_fix = fix.known() && !posterior.beside_fix;
  if (!posterior.beside_fix || fix.error_m > 0) posterior.position = locate(contenders, fix, cell_size_m);
}

}  // namespace

std::optional<CellPosterior> weigh_cells(const SharedContext& context, const Observation& observation,
                                         const PortCells& cells, int port, const PortView& view,
                                         Reach reach) {
  const Fix& fix = cells.fixes[port];
  const std::vector<float> signature =
      reach == Reach::anywhere ? signature_of(cells.layout, observation, view) : std::vector<float>();
  const Scorer scorer(observation, view);
  std::vector<Contender> contenders;
  const auto consider = [&](int first, int end) {
    const std::span<Contender> added =
        enlist(context, cells.candidates(port, signature, first, end), contenders);
    score_all(*context, scorer, view.power, added);
    return added;
  };
  consider(0, tuning::kFirstList);
  const int count = reach == Reach::anywhere ? cells_worth_weighing(contenders) : 0;
  for (int first = tuning::kFirstList; first < count; first *= 2) {
    const std::span<const Contender> added = consider(first, std::min(2 * first, count));
    if (contenders.empty()) continue;
    weigh(contenders, fix, cells.cell_size_m);
    double share = 0;
    for (const Contender& entry : added) share += entry.weight;
    if (share < tuning::kWorthGoingOn) break;
  }
  if (contenders.empty()) return {};

  // The power that a faint port shows is the disturbance's. It may be that of the map, in a fade.
  CellPosterior posterior{nullptr, Matrix(), fix, best_evidence(contenders) < 2 * tuning::kDecisive};
  float power = view.power;
  if (posterior.faint) {
    double surveyed = 0;
    for (const Contender& entry : contenders)
      surveyed += entry.candidate.cell->power / std::ssize(contenders);
    const double faded = tuning::kFade * surveyed / std::pow(observation.channel_unit(port), 2);
    power = static_cast<float>(std::clamp(faded, 1e-10 * observation.power, 1e6 * observation.power));
    score_all(*context, scorer, power, contenders);
  }
  const double site = weigh(contenders, fix, cells.cell_size_m);
  if (!(site > -tuning::kDecisive / 2)) return {};

  const std::vector<Ingredient> ingredients = ingredients_of(contenders);
  posterior.cell = ingredients.size() == 1
                       ? contenders[0].candidate.cell
                       : blend(context, ingredients, std::max(contenders[0].evidence, 2 * tuning::kDecisive));
  if (is_alone(observation) && observation.times.size() == 1 && !context->settings.synchronize)
    posterior.start = scorer.estimate(*ingredients[0].cell->paths, power);
  place(std::move(contenders), fix, cells.cell_size_m, posterior);
  if (!(site > 0)) posterior.position = {};  // it is likelier that nobody is there
  return posterior;
}

}  // namespace ckmap
