#include "fitting/survey.hpp"

#include <cmath>
#include <numeric>

#include "fitting/path_fit.hpp"
#include "inference/tuning.hpp"
#include "linalg/values.hpp"

namespace ckmap::fitting {

namespace {

// Returns the amplitude that the matrix was divided by, or zero if it is all zero. `energies` are those of
// its columns afterwards.
double bring_to_unit_power(Matrix& matrix, std::vector<float>& energies) {
  const auto level_now = [&] {
    column_energies(matrix, energies);
    return std::sqrt(std::accumulate(energies.begin(), energies.end(), 0.0) / matrix.rows() / matrix.cols());
  };
  double level = level_now();
  float peak = 1;
  if (!(level > 1e-9 && level < 1e9)) {  // the squares may have left single precision
    peak = 0;
    for (int i = 0; i < matrix.rows(); ++i)
      peak = std::max(peak,
                      Eigen::Map<const Eigen::ArrayXf>(matrix.real(i), matrix.row_stride()).abs().maxCoeff());
    if (!std::isnormal(peak)) return 0;
    scale(matrix, 1 / peak);
    level = level_now();
  }
  scale(matrix, static_cast<float>(1 / level));
  for (float& energy : energies) energy = static_cast<float>(energy / level / level);
  return peak * level;
}

}  // namespace

bool Survey::owns(double delay) const {
  const auto distance = [](double from_zero) {
    const double late = from_zero - kTwoPi * std::floor(from_zero / kTwoPi);
    return std::min(late, tuning::kLateOverEarly * (kTwoPi - late));
  };
  return std::ranges::none_of(rivals,
                              [&](double shift) { return distance(delay - shift) < distance(delay); });
}

std::size_t Survey::searchable() const {
  const double samples = 1.0 * band.size() * sightings.front().signal.cols();
  return std::min(sightings.size(), static_cast<std::size_t>(std::max(kSearchedSamples / samples, 4.0)));
}

Sighting make_sighting(Matrix signal, std::vector<float> moduli) {
  const int size = signal.rows();
  double pilot_energy = 0;
  for (const double modulus : moduli) pilot_energy += modulus * modulus;
  if (pilot_energy == 0) return {};
  const double level = std::sqrt(pilot_energy / size),
               pilots = size - static_cast<double>(std::ranges::count(moduli, 0.0f));
  for (float& modulus : moduli) modulus = static_cast<float>(modulus / level);
  std::vector<float> factors;
  // Slots with even pilots share their arithmetic, so a ripple is levelled if that adds little noise.
  double amplification = 0;
  for (const double modulus : moduli)
    amplification += modulus > 0 ? 1 / (modulus * modulus * size) : kLevellingLoss;
  const bool even = amplification < kLevellingLoss;
  for (const float modulus : moduli) factors.push_back(even ? 1 / modulus : modulus > 0);
  if (even) moduli.clear();

  Sighting sighting{with_scaled_rows(factors, std::move(signal)), std::move(moduli), {}};
  std::vector<float> energies;
  sighting.unit = bring_to_unit_power(sighting.signal, energies) / level;
  sighting.noise_unit = sighting.unit * sighting.unit * pilots / size / (even ? amplification : 1);
  // Even beside a chain that is 60 dB too loud, a live one has more.
  for (const float antenna : energies)
    sighting.dead.push_back(antenna < kPrecisionFloor / 100 * static_cast<float>(size));
  return sighting;
}

PathSet fit_paths(const Survey& survey, const ArrayShape& array, int limit) {
  Scene scene(survey, array, find_window(survey, array));
  PathFit fit = grow(scene, begun(scene, {}), limit, std::nullopt);
  const double factor = fitted_power(scene, fit) / std::pow(survey.sightings[0].unit, 2) /
                        std::accumulate(fit.paths.powers.begin(), fit.paths.powers.end(), 0.0);
  for (float& power : fit.paths.powers) power *= static_cast<float>(factor);
  return fit.paths;
}

}  // namespace ckmap::fitting
