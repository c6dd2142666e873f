#include "inference/echoes.hpp"

#include <cmath>
#include <numeric>

#include "inference/evidence.hpp"
#include "linalg/values.hpp"
#include "signal/statistics.hpp"

namespace ckmap {
namespace {

double delay_of_bin(const Axis& axis, int bin) {
  return axis.grid_frequency(bin) / static_cast<double>(axis.stride());
}

double energy_on(const Observation& observation, const Segment& segment, const Pilots& pilots,
                 std::span<const float> weights) {
  double total = 0;
  for (int r = observation.starts[segment.first]; r < observation.starts[segment.first + segment.axis.size()];
       ++r)
    total += weights[r] * std::norm(pilots[r]);
  return total;
}

// Its threshold is one that the disturbance alone is decisively unlikely to reach anywhere in the profile.
Background background_of(const std::vector<float>& profile, int antennas) {
  std::vector<float> independent;  // neighbouring bins overlap
  for (std::size_t bin = 0; bin < profile.size(); bin += 2) independent.push_back(profile[bin]);
  const double deviations = std::sqrt(2 * (tuning::kDecisive + std::log(profile.size())));
  Background background = measure_background(independent, antennas, static_cast<float>(deviations));
  // The level is itself uncertain, which matters on a few antennas and subcarriers.
  background.threshold *= 1 + static_cast<float>(deviations * deviations / std::sqrt(antennas) /
                                                 static_cast<double>(independent.size()));
  return background;
}

// Says for a delay whether the same energy has a likelier owner.
class Rivals {
 public:
  Rivals(const Observation& observation, const Segment& segment, std::span<const Sender> senders, int index)
      : segment_(segment), senders_(senders), index_(index) {
    for (const Sender& other : senders)
      shifts_.push_back(coherent_shifts(observation, segment, *senders[index].pilots, *other.pilots));
  }

  bool claim(double delay) const {
    const double own = place(senders_[index_], segment_, delay).distance;
    for (int other = 0; other < std::ssize(senders_); ++other) {
      for (const double shift : shifts_[other]) {
        const double theirs = place(senders_[other], segment_, delay - shift).distance;
        if (theirs < own || (theirs == own && other < index_)) return true;
      }
    }
    return false;
  }

 private:
  const Segment& segment_;
  std::span<const Sender> senders_;
  int index_;
  std::vector<std::vector<double>> shifts_;
};

// A sender's delay profile in a signal, segment by segment and summed over its modes.
class Matcher {
 public:
  Matcher(const Observation& observation, const Sender& sender, std::span<const float> precisions) {
    for (const Pilots& pilots : sender.modes)
      filters_.emplace_back(observation, weighted(pilots, precisions));
  }

  // `mixing`, if given, is a right factor of the signal.
  std::vector<float> profile(const Segment& segment, const Matrix& signal,
                             const Matrix* mixing = nullptr) const {
    std::vector<float> total(segment.axis.grid_size());
    for (const MatchedFilter& filter : filters_) {
      const Matrix sums = filter(signal, {segment.first, segment.first + segment.axis.size()});
      add_entries(mixing ? segment.axis.profile(sums * *mixing) : segment.axis.profile(sums), total);
    }
    return total;
  }

 private:
  std::vector<MatchedFilter> filters_;
};

}  // namespace

bool shows_echo(const Observation& observation, const Matrix& white_residual, const Disturbance& wideband,
                const Sender& sender) {
  if (sender.modes.empty()) return false;
  const std::vector<Segment>& segments = observation.band->segments;
  const Matcher matcher(observation, sender, wideband.precisions());
  std::vector<char> shown(segments.size());
  for_each_index(static_cast<int>(segments.size()), [&](int g) {
    const std::vector<float> profile = matcher.profile(segments[g], white_residual);
    shown[g] = std::ranges::max(profile) > background_of(profile, white_residual.cols()).threshold;
  });
  return std::ranges::count(shown, true) > 0;
}

Placement place(const Sender& sender, const Segment& segment, double delay) {
  const double period = kTwoPi / static_cast<double>(segment.axis.stride());
  Placement best{INFINITY, delay};
  for (const double expected : sender.delays) {
    const double late = delay - expected - period * std::floor((delay - expected) / period);
    const double early = tuning::kLateOverEarly * (period - late);
    if (std::min(late, early) < best.distance)
      best = {std::min(late, early), expected + (late <= early ? late : late - period)};
  }
  return best;
}

std::vector<double> coherent_shifts(const Observation& observation, const Segment& segment,
                                    const Pilots& left, const Pilots& right) {
  Matrix products(segment.axis.size(), 1);
  double left_energy = 0, right_energy = 0, largest = 0;
  for (int r = observation.starts[segment.first]; r < observation.starts[segment.first + products.rows()];
       ++r) {
    const int n = observation.rows[r] - segment.first;
    products.set(n, 0, products(n, 0) + std::conj(left[r]) * right[r]);
    left_energy += std::norm(left[r]), right_energy += std::norm(right[r]);
  }
  const double least = std::pow(tuning::kCoherent, 2) * left_energy * right_energy;
  for (int n = 0; n < products.rows(); ++n) largest += std::sqrt(std::norm(products(n, 0)));
  if (largest * largest <= least) return {};
  const std::vector<float> overlaps = segment.axis.profile(products);
  std::vector<double> shifts;
  for (int bin = 0; bin < std::ssize(overlaps); ++bin)
    if (overlaps[bin] > least && overlaps[bin] >= overlaps[segment.axis.wrap_bin(bin - 1)] &&
        overlaps[bin] >= overlaps[segment.axis.wrap_bin(bin + 1)])
      shifts.push_back(delay_of_bin(segment.axis, bin));
  return shifts;
}

std::vector<std::vector<Echo>> find_echoes(const Observation& observation, const Matrix& white_residual,
                                           const Disturbance& wideband, std::span<const Sender> senders,
                                           int index, bool insist) {
  const Sender& sender = senders[index];
  const std::vector<float> precisions = wideband.precisions();
  const std::vector<Segment>& segments = observation.band->segments;
  const Matcher matcher(observation, sender, precisions);
  std::vector<std::vector<Echo>> found(segments.size());
  for_each_index(static_cast<int>(segments.size()), [&](int g) {
    const Segment& segment = segments[g];
    const Axis& axis = segment.axis;
    std::vector<Echo>& echoes = found[g];
    const std::vector<float> profile = matcher.profile(segment, white_residual);
    const Background background = background_of(profile, wideband.live_antennas);
    if (!(std::ranges::max(profile) > (insist ? 0 : background.threshold))) return;

    // Powers are those of the channel itself, before whitening.
    const Matrix colouring = evaluated(conjugated(wideband.shape.factor()));
    const std::vector<float> energies = matcher.profile(segment, white_residual, &colouring);
    double gain = 0;
    for (const Pilots& pilots : sender.modes)
      gain += observation.antennas() * std::pow(energy_on(observation, segment, pilots, precisions), 2);

    std::vector<int> bins(profile.size());
    std::iota(bins.begin(), bins.end(), 0);
    std::ranges::stable_sort(bins, std::greater(), [&](int bin) { return profile[bin]; });
    const float sidelobes = background.level + tuning::kSidelobe * (profile[bins[0]] - background.level);
    const Rivals rivals(observation, segment, senders, index);
    for (const int bin : bins) {
      if (profile[bin] <= std::max(background.threshold, sidelobes) && !(insist && echoes.empty())) break;
      if (rivals.claim(delay_of_bin(axis, bin)) || !(profile[bin] > 0)) continue;
      const double excess = std::max<double>(1 - background.level / profile[bin], tuning::kSidelobe);
      echoes.push_back({place(sender, segment, delay_of_bin(axis, bin)).delay,
                        static_cast<float>(energies[bin] * excess / gain)});
    }
  });
  return found;
}

}  // namespace ckmap
