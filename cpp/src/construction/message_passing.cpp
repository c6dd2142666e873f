// Algorithm 1: its starts, and the steps other than the gains'.
#include <cmath>
#include <random>
#include <stdexcept>

#include "construction/message_passing_state.hpp"
#include "linalg/linalg.hpp"

namespace ckmap {
namespace {

// Shares of the signal's power that single precision no longer resolves.
constexpr double kLeastNoise = 1e-6, kLeastPathPower = 1e-12;

// Splits the user's pilots into their moduli and the conjugates of their phases, which it returns.
Matrix take_phases(const Complex* values, int size, SourcePilots& moduli) {
  Matrix phases(1, size);
  moduli = {Matrix(1, size), true};
  for (int n = 0; n < size; ++n) {
    const float modulus = std::sqrt(std::norm(values[n]));
    phases.set(0, n, modulus > 0 ? std::conj(values[n]) / modulus : 1);
    moduli.values.set(0, n, modulus);
    moduli.ones &= std::abs(modulus - 1) < 1e-5f;
  }
  return phases;
}

}  // namespace

MessagePassing::MessagePassing(const SlotBatch& batch, const Axis& band, const ArrayShape& array,
                               int user_paths, int interferer_paths)
    : state_(std::make_unique<State>(band, array)) {
  State& s = *state_;
  s.user_paths = user_paths;
  s.interferer_paths = interferer_paths;
  s.slots.resize(batch.slots);
  Matrix received;
  for (int t = 0; t < batch.slots; ++t) {
    ReceivedSlot& slot = s.slots[t];
    received.load(batch.received_in(t), batch.subcarriers, batch.antennas);
    s.signal_power += energy(received) / (1.0 * batch.slots * batch.subcarriers * batch.antennas);
    const Matrix phases = take_phases(batch.pilots_in(t), batch.subcarriers, slot.pilots);
    scale_rows(phases, received);
    slot.received.resize(array.polarizations);
    for (int p = 0; p < array.polarizations; ++p)
      copy_columns(received, p * array.panel_size(), array.panel_size(), slot.received[p]);
    slot.residuals = slot.received;
    slot.interferers.assign(batch.interferers, Interferer(s.geometry));
    for (int k = 0; k < batch.interferers; ++k) {
      slot.interferers[k].pilots.values.load(batch.interferer_pilots_in(t, k), 1, batch.subcarriers);
      multiply_entries(phases, slot.interferers[k].pilots.values);
    }
    for (const Matrix& residual : slot.residuals) {
      s.user.observations.push_back({&residual, &slot.pilots, Matrix(1, 0)});
      for (Interferer& interferer : slot.interferers)
        interferer.source.observations.push_back({&residual, &interferer.pilots, Matrix(1, 0)});
    }
  }
  if (!(s.signal_power > 1e-12 && s.signal_power < 1e12))
    throw std::invalid_argument("received: expected finite values of about unit power");
  s.noise_variance = s.signal_power;
  s.interferer_power = s.signal_power / interferer_paths;
}

MessagePassing::~MessagePassing() = default;

void MessagePassing::State::admit_new_paths() {
  powers.resize(user.size(), static_cast<float>(signal_power / user_paths));
  for (ReceivedSlot& slot : slots) {
    for (Interferer& interferer : slot.interferers) {
      const std::size_t gains = interferer.source.size() * slot.received.size();
      interferer.extrinsic.assign(gains, {0, interferer_power});
      interferer.incoming = interferer.posterior = interferer.extrinsic;
      interferer.activity = gains > 0;
    }
  }
}

void MessagePassing::set_priors(std::span<const PathBelief> priors) {
  State& s = *state_;
  priors = priors.first(std::min<std::size_t>(priors.size(), s.user_paths - s.user.size()));
  std::vector<PathBelief> starts(priors.begin(), priors.end());
  for (PathBelief& start : starts)
    for (VonMises& belief : start) belief.concentration = std::max(belief.concentration, 1e8);
  s.user.add(starts, priors);
  s.admit_new_paths();
}

void MessagePassing::start_randomly(std::uint64_t seed) {
  constexpr double kConcentration = 1e5;
  State& s = *state_;
  std::mt19937_64 generator(seed);
  const auto fill = [&](PathSource& source, int count) {
    std::vector<PathBelief> beliefs(std::max(count - source.size(), 0));
    for (PathBelief& path : beliefs) {
      for (int axis = 0; axis < 3; ++axis) {
        const double mean = kTwoPi * 0x1p-64 * static_cast<double>(generator());
        path[axis] = {s.geometry.axes[axis].size() > 1 ? mean : 0, kConcentration};
      }
    }
    source.add(beliefs);
  };
  fill(s.user, s.user_paths);
  for (ReceivedSlot& slot : s.slots)
    for (Interferer& interferer : slot.interferers)
      if (energy(interferer.pilots.values) > 0) fill(interferer.source, s.interferer_paths);
  s.search = ModeSearch::global;
  s.admit_new_paths();
  update_gains();
}

void MessagePassing::start_greedily() {
  // Several peaks at a time, as long as they lie in separate lobes.
  constexpr int kRounds = 8;
  State& s = *state_;
  const auto batch = [](const PathSource& source, int limit) {
    return std::min((limit + kRounds - 1) / kRounds, limit - source.size());
  };
  update_gains();
  for (int round = 0; round < 4 * kRounds; ++round) {
    int added = 0;
    if (const int count = batch(s.user, s.user_paths))
      added += s.user.add_likeliest_peaks(count, s.noise_variance, s.powers);
    for (ReceivedSlot& slot : s.slots)
      for (Interferer& interferer : slot.interferers)
        if (const int count = batch(interferer.source, s.interferer_paths))
          added += interferer.source.add_significant_peaks(count);
    s.admit_new_paths();
    update_gains();
    update_path_beliefs();
    update_gains();
    denoise_interferers();
    learn_variances();
    if (added == 0 || (round >= kRounds && s.user.size() == s.user_paths)) break;
  }
}

void MessagePassing::update_path_beliefs() {
  State& s = *state_;
  s.user.update_beliefs(s.noise_variance, s.search);
  for (ReceivedSlot& slot : s.slots)
    for (Interferer& interferer : slot.interferers)
      interferer.source.update_beliefs(s.noise_variance, s.search);
}

void MessagePassing::denoise_interferers() {
  State& s = *state_;
  for (ReceivedSlot& slot : s.slots) {
    for (Interferer& interferer : slot.interferers) {
      if (interferer.source.size() == 0) continue;
      interferer.activity = denoise_block(interferer.incoming, s.interferer_power, s.sparsity,
                                          interferer.posterior, interferer.extrinsic);
      for (Gaussian& message : interferer.extrinsic)
        message.variance = std::max(message.variance, kLeastPathPower * s.signal_power);
    }
  }
}

void MessagePassing::learn_variances() {
  State& s = *state_;
  const auto panels = static_cast<double>(s.user.observations.size());
  const double entries = panels * s.geometry.band().size() * s.geometry.array.panel_size();
  s.noise_variance = std::max(s.expected_residual / entries, kLeastNoise * s.signal_power);
  for (std::size_t l = 0; l < s.gain_energies.size(); ++l)
    s.powers[l] = static_cast<float>(std::max(s.gain_energies[l] / panels, kLeastPathPower * s.signal_power));

  // The posterior's second moment already carries the factor of the activity.
  double second_moments = 0, active_gains = 0;
  for (const ReceivedSlot& slot : s.slots) {
    for (const Interferer& interferer : slot.interferers) {
      for (const auto& [mean, variance] : interferer.posterior) second_moments += std::norm(mean) + variance;
      active_gains += interferer.activity * static_cast<double>(interferer.posterior.size());
    }
  }
  if (active_gains > 1e-6)
    s.interferer_power = std::max(second_moments / active_gains, kLeastPathPower * s.signal_power);
}

void MessagePassing::learn_sparsity(bool first_iteration) {
  // At exactly zero or one, no evidence could move it again.
  constexpr double kFirstValue = 0.5, kMargin = 1e-6;
  const std::vector<double> activity = interferer_activity();
  double mean = 0;
  for (const double share : activity) mean += share / static_cast<double>(activity.size());
  state_->sparsity = first_iteration ? kFirstValue : std::clamp(mean, kMargin, 1 - kMargin);
}

std::vector<PathBelief> MessagePassing::beliefs() const { return state_->user.beliefs(); }

std::vector<double> MessagePassing::powers() const { return {state_->powers.begin(), state_->powers.end()}; }

double MessagePassing::noise_variance() const { return state_->noise_variance; }

double MessagePassing::sparsity() const { return state_->sparsity; }

std::vector<double> MessagePassing::interferer_activity() const {
  const auto& slots = state_->slots;
  std::vector<double> activity(slots.front().interferers.size());
  for (const ReceivedSlot& slot : slots)
    for (std::size_t k = 0; k < activity.size(); ++k)
      activity[k] += slot.interferers[k].activity / static_cast<double>(slots.size());
  return activity;
}

}  // namespace ckmap
