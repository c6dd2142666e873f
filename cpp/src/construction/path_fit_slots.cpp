// PathFit: from received slots to weighted panels in the cell's delay subspace.
#include <cmath>
#include <numeric>
#include <stdexcept>

#include "construction/cancellation.hpp"
#include "construction/cell_survey.hpp"
#include "construction/path_fit_state.hpp"
#include "linalg/linalg.hpp"

namespace ckmap {
PathFit::PathFit(const SlotBatch& batch, const Axis& band, const ArrayShape& array)
    : state_(std::make_unique<State>(band, array)) {
  State& s = *state_;
  s.slots.resize(batch.slots);
  s.offsets.resize(batch.slots);
  s.activity.resize(batch.interferers);
  const Canceller canceller(band);
  for (int t = 0; t < batch.slots; ++t) {
    s.slots[t].load(batch, t);
    if (s.slots[t].unit == 0) throw std::invalid_argument("received: expected no all-zero slot");
    if (batch.interferers == 0) continue;
    const Canceller::Report report = canceller.cancel(batch, t, s.slots[t]);
    for (int k = 0; k < batch.interferers; ++k)
      s.activity[k] += static_cast<double>(report.activity[k]) / batch.slots;
    s.collision |= report.collision;
  }
  s.compress();
}

PathFit::~PathFit() = default;

void PathFit::State::compress() {
  // Gaps this short between parts of the window are likelier weak than empty.
  constexpr int kLongestGap = 16, kEdge = 2, kShortBand = 32;
  subspace = DelaySubspace(band);
  if (band.size() > kShortBand) {
    DelaySubspace found(band);
    grow_to_fit(band, slots, found);
    std::vector<int> bins = find_faint_delays(band, array, beams, found, slots);
    for (const int bin : found.bins()) bins.push_back(bin);
    subspace.include(band, close_gaps(band, bins, std::max(kLongestGap, band.grid_size() / 48)), kEdge,
                     1e-6f);
  }
  if (band.size() <= kShortBand || outside_samples() < std::min(band.size() / 6, kShortBand)) {
    subspace.complete();
    subspace.include(band, std::vector{0}, band.grid_size() / 2);
  }

  const std::vector<bool> deaf = find_deaf_antennas(subspace, slots, array);
  const int size = array.panel_size();
  panels.assign(slots.size() * array.polarizations, {});
  for (int t = 0; t < std::ssize(slots); ++t) {
    split_slot(t);
    for (int p = 0; p < array.polarizations; ++p) {
      Panel& panel = panels[t * array.polarizations + p];
      for (int m = p * size; m < (p + 1) * size; ++m)
        panel.dead.push_back(deaf[m] || (!slots[t].dead.empty() && slots[t].dead[m]));
      const auto level = static_cast<float>(energy(panel.coordinates) / size / band.size());
      panel.scale = std::max(level, kPrecisionFloor * slots[t].power);
    }
  }
  points.clear();
  powers.clear();
  update_whiteners();
}

void PathFit::State::split_slot(int slot) {
  thread_local Matrix coordinates, outside, part;
  subspace.split(slots[slot], coordinates, outside);
  const int size = array.panel_size();
  for (int p = 0; p < array.polarizations; ++p) {
    Panel& panel = panels[slot * array.polarizations + p];
    panel.slot = slot;
    copy_columns(coordinates, p * size, size, part);
    assign(transposed(part), panel.coordinates);
    assign(panel.coordinates, panel.residual);
    copy_columns(outside, p * size, size, part);
    spatial_scatter(part, panel.outside_scatter);
  }
}

// With no room outside the window, the residual is the only sample of the disturbance. The disturbance is
// flat in delay, so what the residuals hold above twice their quietest delays is the user's.
float PathFit::State::users_share_of_residual() const {
  const auto [first, last] = std::ranges::minmax(band.positions());
  std::vector<float> taper, profile(band.grid_size()), powers;
  for (const double position : band.positions())
    taper.push_back(
        static_cast<float>(std::pow(std::sin(kTwoPi / 2 * (position - first + 1) / (last - first + 2)), 2)));
  Matrix samples, spectrum;
  for (const Panel& panel : panels) {
    scale_rows(taper, assign(transposed(panel.residual), samples));
    band.analyze(samples, spectrum);
    row_energies(spectrum, powers);
    const float total = std::accumulate(powers.begin(), powers.end(), 1e-30f);
    for (int bin = 0; bin < band.grid_size(); ++bin) profile[bin] += powers[bin] / total;
  }
  std::ranges::sort(profile);
  const float mean = static_cast<float>(panels.size()) / static_cast<float>(band.grid_size());
  return std::max(1 - 2 * profile[profile.size() / 4] / mean, 0.0f);
}

// What the paths leave of the user counts as white noise: whitening by its colour would hide it from the
// search, and spend paths on directions that hold little energy.
void PathFit::State::update_whiteners() {
  const float share = outside_samples() == 0 ? users_share_of_residual() : 0;
  for (Panel& panel : panels) update_whitener(panel, share);
}

void PathFit::State::update_whitener(Panel& panel, float users_share) const {
  thread_local Matrix samples, scatter;
  const float floor = kPrecisionFloor * slots[panel.slot].power;
  if (outside_samples() == 0) {
    spatial_scatter(assign(transposed(panel.residual), samples), scatter);
    scale(scatter, 1 - users_share);
    const auto level = static_cast<float>(energy(samples) / band.size() / array.panel_size());
    const double fitted = std::min(1.0 * num_paths() / array.panel_size(), band.size() / 2.0);
    return panel.whitener.estimate(scatter, band.size() - fitted, floor + users_share * level, panel.dead);
  }
  panel.whitener.estimate(panel.outside_scatter, outside_samples(), floor, panel.dead);
  multiply_lower(panel.whitener.matrix(), panel.residual, samples);
  const double excess = energy(samples) - 1.0 * samples.rows() * samples.cols();
  if (excess <= 0) return;
  const auto unexplained = static_cast<float>(excess / (energy(panel.whitener.matrix()) * band.size()));
  panel.whitener.estimate(panel.outside_scatter, outside_samples(), floor + unexplained, panel.dead);
}

void PathFit::reweight() {
  // The old scale counts as this many well-determined gains, so that fading alone does not move it.
  constexpr double kInertia = 3;
  State& s = *state_;
  const Dictionary dictionary = s.dictionary(s.points);
  PanelSolver solver;
  for (Panel& panel : s.panels) {
    solver.solve(dictionary, panel, panel.whitener, s.powers);
    double observed = kInertia;
    for (int l = 0; l < s.num_paths(); ++l)
      observed += std::norm(solver.posterior().means()(0, l)) / (panel.scale * s.powers[l]);
    panel.scale *= static_cast<float>(observed / (kInertia + solver.posterior().degrees_of_freedom()));
    panel.scale = std::max(panel.scale, 1e-3f * kPrecisionFloor * s.slots[panel.slot].power);
    assign(solver.residual(), panel.residual);
  }
  s.update_whiteners();
}

std::vector<double> PathFit::window() const {
  std::vector<double> delays;
  for (const int bin : state_->subspace.bins()) delays.push_back(state_->band.grid_frequency(bin));
  return delays;
}

double PathFit::noise_variance() const {
  const State& s = *state_;
  double total = 0;
  for (const Panel& panel : s.panels) {
    double sum = s.outside_samples() ? 0 : energy(panel.residual) / s.band.size();
    for (int m = 0; m < s.array.panel_size() && s.outside_samples(); ++m)
      sum += panel.outside_scatter.real(m)[m] / static_cast<float>(s.outside_samples());
    const Slot& slot = s.slots[panel.slot];
    total += sum * slot.unit * slot.unit * slot.pilot_power;
  }
  return total / (static_cast<double>(s.slots.size()) * s.array.antennas());
}

const std::vector<double>& PathFit::interferer_activity() const { return state_->activity; }

bool PathFit::pilot_collision() const { return state_->collision; }

bool PathFit::dead_antenna() const {
  return std::ranges::any_of(state_->panels,
                             [](const Panel& panel) { return std::ranges::count(panel.dead, true) > 0; });
}

}  // namespace ckmap
