#include "fitting/survey.hpp"

#include <cmath>
#include <numeric>

#include "fitting/path_fit.hpp"
#include "fitting/products.hpp"
#include "fitting/slot_weights.hpp"

namespace ckmap::fitting {

Sighting make_sighting(Matrix signal, std::vector<float> moduli) {
  const int size = signal.rows();
  double pilot_energy = 0;
  for (const double modulus : moduli) pilot_energy += modulus * modulus;
  if (pilot_energy == 0) return {};
  const double level = std::sqrt(pilot_energy / size),
               pilots = size - static_cast<double>(std::ranges::count(moduli, 0.0f));
  for (float& modulus : moduli) modulus = static_cast<float>(modulus / level);
  std::vector<float> factors;
  // Slots with even pilots share their arithmetic, and levelling a ripple of a percent loses nothing.
  const bool even = std::ranges::all_of(moduli, [](float modulus) { return std::abs(modulus - 1) < 0.01f; });
  for (const float modulus : moduli) factors.push_back(even ? 1 / modulus : modulus > 0);
  if (even) moduli.clear();

  Sighting sighting{with_rows_scaled(std::move(signal), factors), std::move(moduli), {}};
  sighting.unit = bring_to_unit_power(sighting.signal) / level;
  sighting.noise_unit = sighting.unit * sighting.unit * pilots / size;
  std::vector<float> energies;
  column_energies(sighting.signal, energies);
  // Even beside a chain that is 60 dB too loud, a live one has more.
  for (const float antenna : energies)
    sighting.dead.push_back(antenna < kPrecisionFloor / 100 * static_cast<float>(size));
  return sighting;
}

PathSet fit_paths(const Survey& survey, const ArrayShape& array, int limit) {
  Scene scene(survey, array, {});
  PathFit fit;
  fit.panels = make_panels(scene);
  reweight(scene, fit.panels, {});
  fit = grow(scene, std::move(fit), limit, std::nullopt);
  const double factor = fitted_power(scene, fit) / std::pow(survey.sightings[0].unit, 2) /
                        std::accumulate(fit.paths.powers.begin(), fit.paths.powers.end(), 0.0);
  for (float& power : fit.paths.powers) power *= static_cast<float>(factor);
  return fit.paths;
}

}  // namespace ckmap::fitting
