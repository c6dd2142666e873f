#include "construction/delay_profiles.hpp"

#include <cmath>

#include "linalg/values.hpp"
#include "signal/statistics.hpp"

namespace ckmap {
namespace {

// Signal-to-noise ratios of one atom, after the gain of the whole band.
constexpr float kPruned = 0.25f, kHeard = 4;

}  // namespace

DelayProfiles::DelayProfiles(const Axis& band, const Matrix& modulations)
    : band_(band),
      modulations_(modulations),
      transmitters_(modulations.rows()),
      allowed_(at(transmitters_, 0), true),
      powers_(allowed_.size()),
      spectra_(transmitters_),
      same_sequence_(transmitters_) {
  Matrix products(band.size(), transmitters_ * transmitters_);
  for (int n = 0; n < band.size(); ++n)
    for (int k = 0; k < transmitters_; ++k)
      for (int j = k; j < transmitters_; ++j)
        products.set(n, k * transmitters_ + j, std::conj(modulations(k, n)) * modulations(j, n));
  band.analyze(products, overlaps_);
  share_coherent_delays();
}

// A cyclic shift of a sequence is the same sequence with a delay. Each delay then goes to the transmitter
// for which it is the likelier one: short, and positive rather than negative.
void DelayProfiles::share_coherent_delays() {
  constexpr float kCoherent = 0.8f;
  constexpr int kFewestSubcarriers = 12;  // below this, unrelated sequences look coherent by chance
  const int size = band_.grid_size();
  if (band_.size() < kFewestSubcarriers) return;
  const auto oddness = [&](int bin) { return std::min(bin, 5 * (size - bin)); };
  for (int k = 0; k < transmitters_; ++k) {
    for (int j = k + 1; j < transmitters_; ++j) {
      const auto overlap = [&](int lag) { return std::norm(overlaps_(lag, k * transmitters_ + j)); };
      int shift = 0;
      for (int lag = 1; lag < size; ++lag)
        if (overlap(lag) > overlap(shift)) shift = lag;
      if (std::sqrt(overlap(shift)) < kCoherent * static_cast<float>(band_.size())) continue;
      if (k == 0) same_sequence_[j] = true;
      for (int bin = 0; bin < size; ++bin) {
        const int twin = band_.wrap_bin(bin - shift);
        allowed_[oddness(bin) <= oddness(twin) ? at(j, twin) : at(k, bin)] = false;
      }
    }
  }
}

void DelayProfiles::start_from(const std::vector<float>& powers) {
  if (powers.size() != powers_.size()) return;
  for (std::size_t i = 0; i < powers.size(); ++i) powers_[i] = allowed_[i] ? powers[i] : 0;
}

void DelayProfiles::correlate(const Matrix& signal, int transmitter, Matrix& spectrum) const {
  const Matrix modulation = rows_of(modulations_, transmitter, 1);
  band_.analyze(signal, spectrum, &modulation);
}

bool DelayProfiles::add_peaks(const Matrix& residual) {
  constexpr float kDeviations = 3.8f, kSidelobe = 0.06f;
  std::vector<float> profile, background;
  for (int k = 0; k < transmitters_; ++k) {
    const Matrix modulation = rows_of(modulations_, k, 1);
    const std::vector<float> energies = band_.profile(residual, &modulation);
    profile.insert(profile.end(), energies.begin(), energies.end());
  }
  for (std::size_t i = 0; i < profile.size(); ++i)
    if (profile[i] > 0 && powers_[i] == 0) background.push_back(profile[i]);
  if (background.empty()) return false;
  const auto [level, threshold] = measure_background(background, residual.cols(), kDeviations);
  const float highest = *std::max_element(profile.begin(), profile.end());
  const float lowest = std::max(threshold, level + kSidelobe * (highest - level));
  bool added = false;
  for (std::size_t i = 0; i < profile.size(); ++i) {
    if (profile[i] <= lowest || powers_[i] > 0 || !allowed_[i]) continue;
    powers_[i] = (profile[i] / level - 1) / static_cast<float>(band_.size());
    added = true;
  }
  return added;
}

void DelayProfiles::solve() {
  thread_local Matrix gram, correlation;
  std::vector<float> variances;
  atoms_.clear();
  for (int k = 0; k < transmitters_; ++k) {
    for (int bin = 0; bin < band_.grid_size(); ++bin) {
      const float power = powers_[static_cast<std::size_t>(k) * band_.grid_size() + bin];
      if (power == 0) continue;
      atoms_.push_back({k, bin});
      variances.push_back(power);
    }
  }
  const int count = static_cast<int>(atoms_.size());
  gram.reset(count, count);
  correlation.reshape(count, spectra_[0].cols());
  for (int i = 0; i < count; ++i) {
    const Atom atom = atoms_[i];
    for (int j = i; j < count; ++j) {
      const int lag = atom.bin - atoms_[j].bin;
      gram.set(i, j,
               overlaps_(lag < 0 ? lag + band_.grid_size() : lag,
                         atom.transmitter * transmitters_ + atoms_[j].transmitter));
    }
    correlation.set_row(i, spectra_[atom.transmitter], atom.bin);
  }
  posterior_.factorize(gram, variances);
  posterior_.solve_columns(correlation, gains_);
}

// MacKay's update. A strong atom keeps its neighbours alive, since rays fall between the bins.
void DelayProfiles::update_powers() {
  constexpr float kNeighbourShare = 0.01f;
  const float pruned = kPruned / static_cast<float>(band_.size());
  std::vector<float> energies;
  row_energies(gains_, energies);
  for (int i = 0; i < gains_.rows(); ++i) {
    energies[i] /= static_cast<float>(gains_.cols()) * noise_ * std::max(posterior_.determination(i), 1e-3f);
    powers_[at(atoms_[i].transmitter, atoms_[i].bin)] = energies[i] > pruned ? energies[i] : 0;
  }
  for (int i = 0; i < gains_.rows(); ++i) {
    if (kNeighbourShare * energies[i] < pruned) continue;
    for (const int step : {-1, 1}) {
      const std::size_t neighbour = at(atoms_[i].transmitter, atoms_[i].bin + step);
      if (allowed_[neighbour])
        powers_[neighbour] = std::max(powers_[neighbour], kNeighbourShare * energies[i]);
    }
  }
}

void DelayProfiles::subtract_fit(Matrix& signal) {
  thread_local Matrix modulations;
  std::vector<double> delays;
  modulations.reshape(gains_.rows(), band_.size());
  for (int i = 0; i < gains_.rows(); ++i) {
    delays.push_back(band_.grid_frequency(atoms_[i].bin));
    modulations.set_row(i, modulations_, atoms_[i].transmitter);
  }
  make_phasors(delays, band_.positions(), dictionary_);
  multiply_entries(modulations, dictionary_);
  subtract_product(transposed(dictionary_), gains_, signal);
}

void DelayProfiles::learn(const Matrix& signal, int rounds) {
  // Single precision cannot cancel deeper than this.
  constexpr double kDepth = 1e-7, kSettled = 0.97;
  thread_local Matrix residual;
  for (int k = 0; k < transmitters_; ++k) correlate(signal, k, spectra_[k]);
  const double total = energy(signal), floor = kDepth * total / (1.0 * signal.rows() * signal.cols());
  if (total == 0) return solve();
  noise_ = 0;
  for (int round = 0; round < rounds; ++round) {
    solve();
    assign(signal, residual);
    subtract_fit(residual);
    const double room = std::max(band_.size() - posterior_.degrees_of_freedom(), 1.0);
    const double before = noise_;
    noise_ = static_cast<float>(std::max(energy(residual) / (room * signal.cols()), floor));
    update_powers();
    const bool added = noise_ > floor && std::ssize(atoms_) < 2 * band_.size() && add_peaks(residual);
    if (!added && noise_ > kSettled * before) break;
  }
  solve();
}

// Other sequences scramble what is left of an interferer. The user's own does not, so it would pass for
// paths.
void DelayProfiles::widen_coherent_profiles() {
  constexpr int kMargin = 2;
  constexpr float kEmphasis = 100;
  const std::vector<float> learned = powers_;
  for (const auto [k, bin] : atoms_) {
    for (int step = -kMargin; step <= kMargin && same_sequence_[k] && heard(k); ++step) {
      const std::size_t i = at(k, bin + step);
      if (allowed_[i]) powers_[i] = std::max(powers_[i], kEmphasis * learned[at(k, bin)]);
    }
  }
}

void DelayProfiles::separate(const Matrix& signal, Matrix& user, Matrix& residual) {
  widen_coherent_profiles();
  for (int k = 0; k < transmitters_; ++k) correlate(signal, k, spectra_[k]);
  solve();
  assign(signal, residual);
  subtract_fit(residual);
  const auto own = static_cast<int>(std::ranges::count(atoms_, 0, &Atom::transmitter));
  dictionary_.resize_rows(own);
  gains_.resize_rows(own);
  multiply(transposed(dictionary_), gains_, user);
}

double DelayProfiles::degrees_of_freedom(int transmitter) const {
  double total = 0;
  for (int i = 0; i < static_cast<int>(atoms_.size()); ++i)
    if (atoms_[i].transmitter == transmitter) total += posterior_.determination(i);
  return total;
}

bool DelayProfiles::heard(int transmitter) const {
  const auto first = powers_.begin() + static_cast<std::ptrdiff_t>(at(transmitter, 0));
  return *std::max_element(first, first + band_.grid_size()) * static_cast<float>(band_.size()) > kHeard;
}

}  // namespace ckmap
