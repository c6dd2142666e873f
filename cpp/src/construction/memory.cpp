#include "construction/memory.hpp"

#include <cmath>

#include "fitting/path_fit.hpp"
#include "inference/khatri_rao.hpp"
#include "linalg/values.hpp"

namespace ckmap::fitting {
namespace {

using WideRow = std::vector<std::complex<double>>;

// Appends a row to an upper triangle and rotates it away, which keeps the Gram matrix.
void absorb(WideRow row, std::vector<WideRow>& triangle) {
  for (std::size_t i = 0; i < triangle.size(); ++i) {
    WideRow& upper = triangle[i];
    const double norm = std::hypot(std::abs(upper[i]), std::abs(row[i]));
    if (norm == 0) continue;
    const std::complex<double> cosine = upper[i] / norm, sine = row[i] / norm;
    for (std::size_t l = i; l < row.size(); ++l) {
      const std::complex<double> above = upper[l];
      upper[l] = std::conj(cosine) * above + std::conj(sine) * row[l];
      row[l] = cosine * row[l] - sine * above;
    }
    row[i] = 0;
  }
  if (triangle.size() < row.size()) triangle.push_back(std::move(row));
}

// The number of steps of an even band that resolves delays as well as these pilots do.
double equivalent_width(const Axis& band, const Coverage& coverage) {
  double first = 0, second = 0;
  for (int n = 0; n < band.size(); ++n) {
    const double weight = (coverage.moduli.empty() ? 1 : std::pow(coverage.moduli[n], 2)) / band.size();
    first += weight * band.positions()[n];
    second += weight * band.positions()[n] * band.positions()[n];
  }
  return std::sqrt(12 * std::max(second - first * first, 0.0) + 1);
}

}  // namespace

Panel recall(Scene& scene, const Memory& memory, const PathSet& paths, double stride) {
  const Axis& band = scene.band;
  const auto steps = std::max(std::lround(memory.width / stride), 1L);
  std::vector<float> moduli;
  for (const double position : band.positions()) {
    const double place = position + static_cast<double>(steps / 2);
    moduli.push_back(place >= 0 && place < static_cast<double>(steps)
                         ? std::sqrt(static_cast<float>(band.size()) / static_cast<float>(steps))
                         : 0);
  }
  if (steps == band.size()) moduli.clear();

  const int elements = scene.array.panel_size();
  const double level = energy(memory.gains) / memory.count;
  Panel panel;
  panel.coverage = coverage_for(band, scene.window, moduli, scene.coverages);
  panel.count = static_cast<float>(memory.count);
  panel.scale = 1;
  panel.dead.resize(elements);
  Matrix noise(elements, elements);
  for (int m = 0; m < elements; ++m) noise.set(m, m, static_cast<float>(band.size() / level));
  panel.whitener.assume(noise);

  const Dictionary dictionary(scene, panel, paths.points);
  Matrix gains(1, paths.size());
  for (int k = 0; k < memory.gains.rows(); ++k) {
    gains.set_row(0, memory.gains, k);
    scale(gains, static_cast<float>(-1 / std::sqrt(level)));
    khatri_rao_subtract(dictionary.spatial, gains, dictionary.delay_rows,
                        panel.snapshots.emplace_back(elements, dictionary.delays.rows()));
  }
  return panel;
}

Memory memorize(const Scene& scene, const PathFit& fit, double stride) {
  std::vector<double> widths, freedoms;
  double total = 0, width = 0;
  for (const Panel& panel : fit.panels) {
    widths.push_back(equivalent_width(scene.band, scene.coverages[panel.coverage]));
    freedoms.push_back(solve_panel(Dictionary(scene, panel, fit.paths.points), panel, fit.paths.powers)
                           .posterior.degrees_of_freedom());
    const double delay_information =
        panel.count * panel.scale * panel.precision() * widths.back() * widths.back();
    total += delay_information;
    width += delay_information * widths.back();
  }
  const double most_freedom = std::ranges::max(freedoms);
  if (!(total > 0 && most_freedom > 0)) return {};
  width /= total;

  Memory memory{{}, 0, width * stride};
  std::vector<WideRow> triangle;
  for (std::size_t i = 0; i < fit.panels.size(); ++i) {
    const Panel& panel = fit.panels[i];
    // The memory has one level and one band for all. A panel that shows far fewer gains than the best, or is
    // narrower, would fill it with guesses, and counts as a fraction.
    const double vote =
        std::pow(std::min(2 * freedoms[i] / most_freedom, 1.0) * std::min(widths[i] / width, 1.0), 2);
    memory.count += vote * panel.count;
    // Nearly least squares: a shrunken gain would shrink again at every update.
    const PanelSolution solution = solve_panel(Dictionary(scene, panel, fit.paths.points), panel,
                                               panel.whitener, fit.paths.powers, kWidening * panel.scale);
    const double unit = std::sqrt(vote * panel.precision() * scene.band.size());
    for (const Matrix& gains : solution.gains) {
      WideRow row;
      for (int l = 0; l < gains.cols(); ++l) row.push_back(unit * std::complex<double>(gains(0, l)));
      absorb(std::move(row), triangle);
    }
  }
  const double kept = std::min(kLongestMemory * scene.array.polarizations / memory.count, 1.0);
  memory.count *= kept;
  memory.gains.reset(static_cast<int>(triangle.size()), fit.paths.size());
  for (int k = 0; k < memory.gains.rows(); ++k)
    for (int l = k; l < memory.gains.cols(); ++l)
      memory.gains.set(k, l, Complex(std::sqrt(kept) * triangle[k][l]));
  return memory;
}

}  // namespace ckmap::fitting
