#include "estimation/explanation.hpp"

#include <cmath>

#include "estimation/cell_posterior.hpp"
#include "estimation/collision.hpp"
#include "estimation/search_tuning.hpp"
#include "estimation/self_fit.hpp"
#include "estimation/verdict.hpp"

namespace ckmap {
namespace {

using namespace slot_flag;

// Holds the best explanation so far. Each step proposes other priors for the ports that are in doubt.
class Inquiry {
 public:
  Inquiry(const std::shared_ptr<const Estimator::Context>& context, Observation& observation,
          const PortCells& cells)
      : context_(context), observation_(observation), cells_(cells) {
    std::vector<PortChoice> choices(observation.ports, {.synchronize = context->settings.synchronize});
    for (int p = 0; p < observation.ports; ++p) {
      if (!is_exact(p)) continue;
      choices[p].cell = cells.reported[p];
      if (!cells.fixes.empty()) choices[p].position = cells.fixes[p];
    }
    const std::vector<PortPrior> priors(observation.pilots.size());
    // A lone port without a cell is searched before any fit, since one without paths is the dearest.
    if (!choices[0].cell && cells.candidates && is_alone(observation)) {
      const Reach reach = is_exact(0) ? Reach::around_fix : Reach::anywhere;
      if (const auto found = search(0, glance_at(observation), reach, true)) {
        best_ = explained(observation, {*found}, priors);
        searched_ = reach;
        if (judge(best_, 0) == Verdict::fits) return;
      }
    }
    searched_.reset();
    best_ = explained(observation, std::move(choices), priors);
  }

  void cancel_collisions() {
    for (int p = 0; p < observation_.ports; ++p) {
      std::vector<double> delays = delays_of_shifted_copy(observation_, best_.priors[p], best_.fit.ports[p]);
      if (!delays.empty() || collides_with_listed(observation_, best_.priors[p], best_.fit, p))
        best_.choices[p].flags |= kPilotCollision;
      if (delays.empty()) continue;
      observation_.pilots.push_back(Pilots(best_.fit.ports[p].pilots));
      best_.priors.push_back({.expected_delays = std::move(delays)});
      best_ = explained(observation_, best_.choices, best_.priors);
    }
  }

  // Cells that the slot does not support are still a better prior than none, or than a cell of few slots.
  void try_other_cells(Reach reach) {
    if (!cells_.candidates || searched_ == reach) return;
    reconsider(
        [&](int p) -> std::optional<PortChoice> {
          const bool borrows = is_sparse(p) && (reach == Reach::around_fix || !stands_out(best_, p));
          if ((reach == Reach::around_fix && !is_exact(p)) || !(in_doubt(p) || borrows)) return {};
          return search(p, view_of(observation_, best_.fit, p), reach,
                        in_doubt(p) || reach == Reach::anywhere);
        },
        [&](const Explanation& trial, int p) {
          if (judge(trial, p) != Verdict::fits) return false;
          if (stands_out(trial, p)) return is_supported(trial, p) || !stands_out(best_, p);
          return !best_.priors[p].paths || (reach == Reach::around_fix && !in_doubt(p));
        });
  }

  // Another cell's paths can fit by chance once shifted, so a port that needs the shift stays a mismatch.
  void try_another_time() {
    reconsider(
        [&](int p) -> std::optional<PortChoice> {
          const PortChoice& now = best_.choices[p];
          if (now.synchronize || !best_.priors[p].paths || judge(best_, p) == Verdict::fits) return {};
          return PortChoice{now.cell,     now.owner,        true, kMapMismatch | kUnsynchronized,
                            now.position, Standing::settled};
        },
        [&](const Explanation& trial, int p) {
          const PortFit& port = trial.fit.ports[p];
          return port.hypothesis.offset && is_supported(trial, p) && judge(best_, p) != Verdict::faint &&
                 port.power + error_of(trial, p) > (1 - tuning::kMismatch) * best_.fit.ports[p].power;
        });
  }

  void try_without_map() {
    reconsider(
        [&](int p) -> std::optional<PortChoice> {
          if (!in_doubt(p)) return {};
          const auto cell = fit_own_cell(context_, observation_, best_.fit, p);
          if (!cell->paths) return {};
          return PortChoice{cell.get(), cell, false, cause_of(cells_, p), {}, Standing::settled};
        },
        [&](const Explanation& trial, int p) {
          if (!best_.priors[p].paths) return true;
          // A map that is only partly outdated can still beat starting afresh.
          if (judge(best_, p) == Verdict::mismatch) return error_of(trial, p) < error_of(best_, p);
          if (best_.choices[p].standing != Standing::guessed)
            return trial.fit.ports[p].power > 2 * best_.fit.ports[p].power;
          // Each of its paths was chosen from all delays and beams.
          const double choice = std::log(1.0 * observation_.elements() * observation_.antennas());
          return trial.fit.ports[p].evidence() - trial.priors[p].paths->paths() * choice >
                 best_.fit.ports[p].evidence() + tuning::kDecisive;
        });
  }

  Explanation conclusion() && { return concluded(observation_, cells_, std::move(best_)); }

 private:
  // An exact fix names one cell. Without fixes, the caller has named it.
  bool is_exact(int p) const {
    return cells_.fixes.empty() ||
           (cells_.fixes[p].known() && 2 * cells_.fixes[p].error_m < cells_.cell_size_m);
  }

  bool is_sparse(int p) const {
    const PreparedCell* own = cells_.reported[p];
    return own && own->slots > 0 && own->slots < tuning::kWellSurveyed;
  }

  bool in_doubt(int p) const {
    return best_.choices[p].standing == Standing::guessed || judge(best_, p) != Verdict::fits;
  }

  // `doubted` says that the fix's own cell, if there is one, does not serve.
  std::optional<PortChoice> search(int p, const PortView& view, Reach reach, bool doubted) const {
    std::optional<CellPosterior> found = weigh_cells(context_, observation_, cells_, p, view, reach);
    if (!found) return {};
    std::uint8_t flags = found->overrules_fix ? cause_of(cells_, p) : 0;
    if (is_exact(p) && doubted) flags = cause_of(cells_, p) | (found->beside_fix ? kNeighbourCell : 0);
    const Standing standing = !doubted       ? Standing::reported
                              : found->faint ? Standing::guessed
                                             : Standing::proposed;
    if (found->faint && found->overrules_fix) found->position = {};
    return PortChoice{found->cell.get(), found->cell, context_->settings.synchronize, flags,
                      found->position,   standing,    std::move(found->start)};
  }

  // Proposes another choice for each port that is not settled, and keeps those that `accept` prefers.
  template <class Propose, class Accept>
  void reconsider(Propose propose, Accept accept) {
    std::vector<std::pair<int, PortChoice>> proposals;
    for (int p = 0; p < observation_.ports; ++p) {
      if (best_.choices[p].standing == Standing::settled || best_.fit.ports[p].modes.empty()) continue;
      if (std::optional<PortChoice> other = propose(p)) proposals.emplace_back(p, std::move(*other));
    }
    const auto with_proposals = [&] {
      std::vector<PortChoice> choices = best_.choices;
      for (const auto& [p, other] : proposals) {
        choices[p] = other;
        choices[p].flags |= best_.choices[p].flags & kPilotCollision;
      }
      return explained(observation_, std::move(choices), best_.priors);
    };
    if (proposals.empty()) return;
    Explanation trial = with_proposals();
    if (!std::erase_if(proposals, [&](const auto& proposal) { return !accept(trial, proposal.first); }))
      best_ = std::move(trial);
    else if (!proposals.empty())
      best_ = with_proposals();
  }

  const std::shared_ptr<const Estimator::Context>& context_;
  Observation& observation_;
  const PortCells& cells_;
  Explanation best_;
  std::optional<Reach> searched_;  // at first, for a lone port
};

}  // namespace

Explanation explain(const std::shared_ptr<const Estimator::Context>& context, Observation& observation,
                    const PortCells& cells) {
  Inquiry inquiry(context, observation, cells);
  inquiry.cancel_collisions();
  inquiry.try_other_cells(Reach::around_fix);
  inquiry.try_another_time();
  inquiry.try_other_cells(Reach::anywhere);
  inquiry.try_without_map();
  return std::move(inquiry).conclusion();
}

}  // namespace ckmap
