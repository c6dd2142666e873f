#include "construction/memory.hpp"

#include <cmath>

#include "fitting/path_fit.hpp"
#include "inference/khatri_rao.hpp"
#include "linalg/values.hpp"

namespace ckmap::fitting {
namespace {

using WideRow = std::vector<std::complex<double>>;

// Bands whose middles lie within this share of their width are as good as one.
constexpr double kSameBand = 0.125;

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

// Takes gains along the band by so many steps. Delays count from the first path's, so that the aliases of a
// comb, whose offsets move by less than a step, turn them all alike.
Matrix turns_over(double steps, const PathSet& paths) {
  std::vector<double> delays;
  for (const PathPoint& point : paths.points)
    delays.push_back(std::remainder(point.delay - paths.points[0].delay, kTwoPi));
  Matrix turns;
  make_phasors({&steps, 1}, delays, turns);
  return turns;
}

// The panels of one slot, or the memory, which has all polarizations.
struct Witness {
  std::span<const Panel> panels;
  std::int64_t centre = 0;
  double width = 0, count = 0, information = 0;
  double precision = 0, freedom = 0;  // means over the panels
};

std::vector<Witness> witnesses_of(const Scene& scene, const PathFit& fit, std::int64_t recalled_centre) {
  std::vector<Witness> witnesses;
  for (std::span<const Panel> rest = fit.panels; !rest.empty();
       rest = rest.subspan(witnesses.back().panels.size())) {
    const Panel& first = rest.front();
    const int size = first.is_memory() ? 1 : scene.array.polarizations;
    Witness& witness = witnesses.emplace_back(Witness{
        rest.first(size), first.is_memory() ? recalled_centre : scene.survey.sightings[first.sighting].centre,
        equivalent_width(scene.band, scene.coverages[first.coverage])});
    const Dictionary dictionary(scene, first, fit.paths.points);
    for (const Panel& panel : witness.panels) {
      witness.count += panel.count;
      witness.information += panel.count * panel.scale * panel.precision() * witness.width * witness.width;
      witness.precision += 1.0 * panel.precision() / size;
      witness.freedom +=
          solve_panel(dictionary, panel, fit.paths.powers).posterior.degrees_of_freedom() / size;
    }
  }
  return witnesses;
}

// Rows [polarization and path]. Nearly least squares: a shrunken gain would shrink again at every update.
std::vector<WideRow> gains_of(const Scene& scene, const Witness& witness, const PathSet& paths,
                              const Matrix& factors) {
  const Dictionary dictionary(scene, witness.panels[0], paths.points);
  std::vector<WideRow> rows;
  for (const Panel& panel : witness.panels) {
    for (const Matrix& gains : solve_panel(dictionary, panel, paths.powers, kWidening).gains) {
      if (rows.empty() || std::ssize(rows.back()) == paths.size() * scene.array.polarizations)
        rows.emplace_back();
      for (int l = 0; l < gains.cols(); ++l) rows.back().emplace_back(factors(0, l) * gains(0, l));
    }
  }
  return rows;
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
  Whitener white;
  white.assume(noise);

  const Dictionary dictionary(scene, panel, paths.points);
  for (int k = 0; k < memory.gains.rows(); ++k) {
    const Matrix row = static_cast<float>(-1 / std::sqrt(level)) * rows_of(memory.gains, k, 1);
    for (int first = 0; first < row.cols(); first += paths.size())
      khatri_rao_subtract(dictionary.spatial, columns_of(row, first, paths.size()), dictionary.delay_rows,
                          panel.snapshots.emplace_back(elements, dictionary.delays.rows()));
  }
  panel.whiten_by(std::move(white));
  return panel;
}

Memory memorize(const Scene& scene, const PathFit& fit, double stride, std::int64_t recalled_centre) {
  const std::vector<Witness> witnesses = witnesses_of(scene, fit, recalled_centre);
  double total = 0, width = 0;
  for (const Witness& witness : witnesses)
    total += witness.information, width += witness.information * witness.width;
  const double most_freedom = std::ranges::max(witnesses, {}, &Witness::freedom).freedom;
  if (!(total > 0 && most_freedom > 0)) return {};
  width /= total;

  Memory memory{{}, 0, width * stride, std::ranges::max(witnesses, {}, &Witness::information).centre};
  std::vector<WideRow> triangle;
  for (const Witness& witness : witnesses) {
    // The memory has one level and one band for all. A panel that shows far fewer gains than the best, or is
    // narrower, would fill it with guesses, and counts as a fraction.
    const double vote =
        std::pow(std::min(2 * witness.freedom / most_freedom, 1.0) * std::min(witness.width / width, 1.0), 2);
    memory.count += vote * witness.count;
    // The gains of close paths hold only on the band that showed them, so another hop's stay as they are.
    const double steps = static_cast<double>(memory.centre - witness.centre) / stride;
    const auto unit = static_cast<float>(std::sqrt(vote * witness.precision * scene.band.size()));
    const Matrix factors =
        unit * turns_over(std::abs(steps) < kSameBand * witness.width ? steps : 0, fit.paths);
    for (WideRow& row : gains_of(scene, witness, fit.paths, factors)) absorb(std::move(row), triangle);
  }
  const double kept = std::min(kLongestMemory * scene.array.polarizations / memory.count, 1.0);
  memory.count *= kept;
  memory.gains.reset(static_cast<int>(triangle.size()), fit.paths.size() * scene.array.polarizations);
  for (int k = 0; k < memory.gains.rows(); ++k)
    for (int l = k; l < memory.gains.cols(); ++l)
      memory.gains.set(k, l, Complex(std::sqrt(kept) * triangle[k][l]));
  return memory;
}

}  // namespace ckmap::fitting
