#include "inference/motion.hpp"

#include <cmath>
#include <numeric>

#include "inference/path_set.hpp"
#include "inference/tuning.hpp"
#include "linalg/eigenbasis.hpp"
#include "linalg/values.hpp"

namespace ckmap {
namespace {

void normalize(std::vector<float>& powers) {
  const float total = std::accumulate(powers.begin(), powers.end(), 0.0f);
  for (float& power : powers) power /= total;
}

// Most users are slow, and a few are very fast. Shifts that the closest symbols would alias are left out.
Spectrum prior_spectrum(std::vector<double> times) {
  constexpr double kMostLines = 1024;
  std::ranges::sort(times);
  double widest = tuning::kMostDoppler, closest = times.back() - times.front();
  for (std::size_t k = 1; k < times.size(); ++k)
    if (times[k] > times[k - 1]) closest = std::min(closest, times[k] - times[k - 1]);
  Spectrum spectrum{tuning::kTypicalDoppler / 4, {}};
  if (closest > 0) {
    widest = std::min(widest, 0.5 / closest);
    const double resolving = 1 / (tuning::kLinesPerCell * (times.back() - times.front()));
    spectrum.step = std::max(std::min(spectrum.step, resolving), widest / kMostLines);
  }
  spectrum.powers.resize(2 * static_cast<std::size_t>(widest / spectrum.step) + 1);
  const std::vector<double> frequencies = spectrum.frequencies();
  for (std::size_t f = 0; f < frequencies.size(); ++f)
    spectrum.powers[f] =
        static_cast<float>(std::pow(1 + std::pow(frequencies[f] / tuning::kTypicalDoppler, 2), -2));
  normalize(spectrum.powers);
  return spectrum;
}

// [line, time] of exp(2j pi frequency time)
Matrix oscillations(const Spectrum& spectrum, std::span<const double> times) {
  std::vector<double> rates = spectrum.frequencies();
  for (double& rate : rates) rate *= -kTwoPi;
  return phasors(rates, times);
}

// E[conj(gain(left)) gain(right)], from the oscillations at both times.
Matrix autocorrelation(const Spectrum& spectrum, std::span<const double> left, const Matrix& at_left,
                       std::span<const double> right, const Matrix& at_right) {
  Matrix result = adjoint(at_left) * with_scaled_rows(spectrum.powers, at_right);
  for (int a = 0; a < result.rows(); ++a) {
    for (int b = 0; b < result.cols(); ++b) {
      const double width = kTwoPi / 2 * spectrum.step * (left[a] - right[b]);
      if (width != 0) result.set(a, b, result(a, b) * static_cast<float>(std::sin(width) / width));
    }
  }
  return result;
}

Matrix scaled_on_both_sides(std::span<const float> factors, const Matrix& hermitian) {
  return with_scaled_rows(factors, evaluated(adjoint(with_scaled_rows(factors, hermitian))));
}

// Mixtures of the paths that the data measure independently. Row i of `samples` [mixture, symbol] has unit
// noise, and a signal whose covariance is strengths[i] times that of a gain, weighted by the symbols'
// energies.
struct Mixtures {
  std::vector<float> strengths;
  Matrix samples;
};

Mixtures independent_mixtures(std::span<const float> energies, const Matrix& gram, const Matrix& correlations,
                              std::span<const float> variances) {
  const std::vector<float> deviations = roots_of(variances);
  Eigenbasis basis(scaled_on_both_sides(deviations, whole(gram)));
  basis.keep_above(0);
  const std::vector<float> by_symbol = inverse_roots_of(energies),
                           by_mixture = inverse_roots_of(basis.values);
  const Matrix by_path =
      with_scaled_rows(deviations, evaluated(transposed(with_scaled_rows(by_symbol, correlations))));
  return {basis.values, with_scaled_rows(by_mixture, basis.rotation * by_path)};
}

// MacKay's update of each line's power: what the data show of it, over what they could.
void revise_powers(const Mixtures& mixtures, const Eigenbasis& modes, const Matrix& weighted_lines,
                   const std::vector<float>& prior, std::vector<float>& powers) {
  constexpr float kPriorWeight = 1e-3f;  // only lets a line come back from zero
  const Matrix to_modes = evaluated(adjoint(modes.rotation));
  Matrix innovations = mixtures.samples * to_modes;
  std::vector<float> information(to_modes.cols());
  for (int i = 0; i < innovations.rows(); ++i) {
    for (int j = 0; j < innovations.cols(); ++j) {
      const float strength = mixtures.strengths[i], precision = 1 / (1 + strength * modes.values[j]);
      innovations.set(i, j, innovations(i, j) * (std::sqrt(strength) * precision));
      information[j] += strength * precision;
    }
  }
  const Matrix by_mode = modes.rotation * weighted_lines;  // [mode, line]
  Matrix shown;
  column_dots(by_mode, whole(gram_of(innovations)) * by_mode, shown);
  const std::vector<float> possible = energies_by_column(with_scaled_rows(roots_of(information), by_mode));
  for (std::size_t f = 0; f < powers.size(); ++f)
    powers[f] = (powers[f] * std::max(shown.real(0)[f], 0.0f) + kPriorWeight * prior[f]) /
                (possible[f] + kPriorWeight);
  normalize(powers);
}

// A mode is left out if all that can be recovered of it is faint beside the error of the first.
float faintest_mode(std::span<const float> strengths, std::span<const float> mode_energies, float energy) {
  float first_error = 0;
  for (const float strength : strengths)
    first_error += 1 - 1 / (1 + strength * energy * mode_energies.front());
  for (const float mode : mode_energies.subspan(1)) {
    float recovered = 0;
    for (const float strength : strengths)
      recovered += std::pow(strength * energy * mode, 2.0f) / (1 + strength * energy * mode);
    if (recovered < tuning::kFaint * first_error) return mode;
  }
  return 0;
}

}  // namespace

std::vector<double> Spectrum::frequencies() const {
  std::vector<double> result(powers.size());
  for (std::size_t f = 0; f < result.size(); ++f)
    result[f] = step * (static_cast<double>(f) - static_cast<double>(result.size() / 2));
  return result;
}

double Spectrum::mean() const {
  return std::inner_product(powers.begin(), powers.end(), frequencies().begin(), 0.0);
}

// The modes are eigenvectors of the autocorrelation, which carries them to any other time.
Matrix Motion::modes_at(std::span<const double> other_times) const {
  if (std::ranges::equal(other_times, times)) return modes;
  const Spectrum lines = spectrum.powers.empty() ? prior_spectrum(times) : spectrum;
  std::vector<float> weights = energies_by_row(modes);
  for (float& weight : weights) weight = 1 / weight;
  return with_scaled_rows(weights, modes) * autocorrelation(lines, times, oscillations(lines, times),
                                                            other_times, oscillations(lines, other_times));
}

Motion standing_still(const std::vector<double>& times) {
  Matrix ones(1, static_cast<int>(times.size()));
  std::fill_n(ones.real(0), times.size(), 1.0f);
  return {times, std::move(ones), {}};
}

Motion independent_runs(const std::vector<double>& times, std::span<const float> energies) {
  constexpr double kLongestRun = 4;  // symbols, as in the longest cover code over time
  const int symbols = static_cast<int>(times.size());
  Matrix modes(0, symbols);
  double start = 0;
  for (int k = 0; k < symbols; ++k) {
    if (energies[k] == 0) continue;
    if (modes.rows() == 0 || std::abs(times[k] - start) > kLongestRun) {
      modes.resize_rows(modes.rows() + 1);
      start = times[k];
    }
    modes.set(modes.rows() - 1, k, 1);
  }
  return {times, std::move(modes), {}};
}

Motion learn_motion(const std::vector<double>& times, std::span<const float> energies, const Matrix& gram,
                    const Matrix& correlations, std::span<const float> variances) {
  const Mixtures mixtures = independent_mixtures(energies, gram, correlations, variances);
  std::vector<double> own_times;
  for (std::size_t k = 0; k < times.size(); ++k)
    if (energies[k] > 0) own_times.push_back(times[k]);
  Spectrum spectrum = prior_spectrum(own_times);
  const std::vector<float> prior = spectrum.powers, amplitudes = roots_of(energies);
  const Matrix lines = oscillations(spectrum, times);
  const Matrix weighted_lines = with_scaled_rows(amplitudes, evaluated(adjoint(lines)));
  const auto covariance = [&] { return autocorrelation(spectrum, times, lines, times, lines); };
  const auto rounds =
      std::min<std::ptrdiff_t>(tuning::kSpectrumRounds * std::ssize(own_times), tuning::kMostSpectrumRounds);
  for (int round = 0; round < rounds && own_times.size() > 1; ++round)
    revise_powers(mixtures, Eigenbasis(scaled_on_both_sides(amplitudes, covariance())), weighted_lines, prior,
                  spectrum.powers);

  Eigenbasis modes(covariance());
  modes.keep_above(faintest_mode(mixtures.strengths, modes.values, std::ranges::max(energies)));
  Motion motion{times, with_scaled_rows(roots_of(modes.values), modes.rotation), std::move(spectrum)};
  if (own_times.size() > 1) motion.mean_shift = motion.spectrum.mean();
  return motion;
}

}  // namespace ckmap
