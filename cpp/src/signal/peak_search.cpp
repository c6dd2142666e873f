#include "signal/peak_search.hpp"

#include <Eigen/Core>
#include <array>
#include <cmath>
#include <numeric>
#include <utility>

#include "inference/gains.hpp"
#include "inference/khatri_rao.hpp"
#include "linalg/values.hpp"
#include "signal/aperture.hpp"

namespace ckmap {
namespace {

// On a grid of half the resolution, a main lobe ends two steps from its peak.
bool within_lobe(int a, int b, int period) {
  const int distance = std::abs(a - b);
  return std::min(distance, period - distance) <= 2;
}

// One period of u or v. Without a period, both ends of what a real wave can have.
std::vector<double> beam_frequencies(const Aperture& aperture, int axis) {
  const auto count = static_cast<int>(std::lround(2 * aperture.lobes()[axis]));
  if (aperture.lobes()[axis] == 1) return {0};
  std::vector<double> frequencies;
  for (int i = 0; i < count + !aperture.periodic(axis); ++i) {
    const double frequency = kTwoPi * i / count;
    frequencies.push_back(aperture.periodic(axis) ? std::remainder(frequency, kTwoPi)
                                                  : frequency - kTwoPi / 2);
  }
  return frequencies;
}

// Rings of equal elevation, with fewer beams towards the poles.
std::vector<PathPoint> beams_on_sphere(const Aperture& aperture) {
  const auto rings = static_cast<int>(std::ceil(aperture.lobes()[1]));
  std::vector<PathPoint> directions;
  for (int ring = 0; ring < rings; ++ring) {
    const double elevation = kTwoPi / 2 * ((ring + 0.5) / rings - 0.5);
    const auto count = static_cast<int>(std::ceil(2 * aperture.lobes()[0] * std::cos(elevation)));
    for (int i = 0; i < count; ++i)
      directions.push_back({0, std::remainder(kTwoPi * i / count, kTwoPi), elevation});
  }
  return directions;
}

// Eigen's own sum would round by the values' address.
float sum_of(std::span<const float> values) {
  std::array<float, Matrix::kPadding> lanes{};
  std::size_t first = 0;
  for (; first + lanes.size() <= values.size(); first += lanes.size())
    for (std::size_t i = 0; i < lanes.size(); ++i) lanes[i] += values[first + i];
  return std::accumulate(values.begin() + first, values.end(),
                         std::accumulate(lanes.begin(), lanes.end(), 0.0f));
}

}  // namespace

BeamGrid::BeamGrid(const ArrayShape& array) {
  const Aperture aperture(array);
  if (aperture.solid()) {
    directions_ = beams_on_sphere(aperture);
  } else {
    const std::vector<double> across = beam_frequencies(aperture, 0), up = beam_frequencies(aperture, 1);
    for (const double u : across)
      for (const double v : up) directions_.push_back({0, u, v});
    // Only a full lattice, in whatever order, has as many lobes as elements.
    const double excess = aperture.lobes()[0] * aperture.lobes()[1] - array.panel_size();
    if (aperture.periodic(0) && aperture.periodic(1) && std::abs(excess) < 1e-6)
      horizontal_ = static_cast<int>(across.size()), vertical_ = static_cast<int>(up.size());
  }
  separable_ = array.coordinates.empty() && horizontal_ > 1 && vertical_ > 1;
  panel_steering(array, directions_, steering_);
}

bool BeamGrid::same_lobe(int beam, int other) const {
  if (vertical_ > 0)
    return within_lobe(beam / vertical_, other / vertical_, horizontal_) &&
           within_lobe(beam % vertical_, other % vertical_, vertical_);
  // Other layouts have lobes of any shape, and grating lobes anywhere.
  constexpr float kOverlap = 0.1f;
  Complex product;
  for (int m = 0; m < steering_.rows(); ++m) product += std::conj(steering_(m, beam)) * steering_(m, other);
  return std::norm(product / static_cast<float>(steering_.rows())) > kOverlap;
}

// A uniform panel's beams are formed up its columns and then across them, in a fifth of the operations.
std::vector<float> BeamGrid::powers(const Matrix& signal) const {
  const std::ptrdiff_t width = signal.cols();
  std::vector<float> result(size() * width);
  const auto note = [&](const Matrix& responses, int first_beam, int step) {
    for (int i = 0; i < responses.rows(); ++i) {
      float* __restrict out = result.data() + (first_beam + i * step) * width;
      const float *re = responses.real(i), *im = responses.imag(i);
      for (int j = 0; j < width; ++j) out[j] = re[j] * re[j] + im[j] * im[j];
    }
  };
  if (!separable_) return note(adjoint(steering_) * signal, 0, 1), result;

  const int columns = horizontal_ / 2, rows = vertical_ / 2;
  const Matrix up = columns_of(rows_of(steering_, 0, rows), 0, vertical_);
  Matrix across(columns, horizontal_);
  for (int c = 0; c < columns; ++c)
    for (int u = 0; u < horizontal_; ++u) across.set(c, u, steering_(c * rows, u * vertical_));
  std::vector<Matrix> by_elevation(vertical_);
  for (Matrix& part : by_elevation) part.reshape(columns, signal.cols());
  for (int c = 0; c < columns; ++c) {
    const Matrix of_column = adjoint(up) * rows_of(signal, c * rows, rows);
    for (int v = 0; v < vertical_; ++v) by_elevation[v].set_row(c, of_column, v);
  }
  for (int v = 0; v < vertical_; ++v) note(adjoint(across) * by_elevation[v], v, vertical_);
  return result;
}

std::vector<float> sums_by_beam(const BeamGrid& beams, std::span<const float> powers) {
  const std::ptrdiff_t width = std::ssize(powers) / beams.size();
  std::vector<float> sums;
  for (int b = 0; b < beams.size(); ++b) sums.push_back(sum_of(std::span(powers).subspan(b * width, width)));
  return sums;
}

Periodogram::Periodogram(const Axis& band, const BeamGrid& beams, std::vector<int> bins)
    : band_(band), beams_(beams), bins_(std::move(bins)), powers_(bins_.size() * beams.size()) {}

void Periodogram::add(std::span<const float> powers, std::span<const float> weights) {
  for (std::size_t b = 0, width = bins_.size(); b < weights.size(); ++b) {
    const float weight = weights[b];
    for (std::size_t i = b * width; i < (b + 1) * width; ++i) powers_[i] += weight * powers[i];
  }
}

void Periodogram::weigh(const std::vector<float>& levels, const Matrix& delays, const Matrix& spatial,
                        std::span<const float> strengths) {
  constexpr float kLeastKept = 0.05f, kNearBonus = 1, kFullyNear = 0.3f;
  constexpr double kSidelobes = 0.25;  // delays that no path's main lobe reaches need no correction
  thread_local Matrix delay_gram, gram, spectrum, by_delay, by_beam, mixing, explained;
  thread_local GainPosterior posterior;
  gram_matrix(delays, delay_gram);
  khatri_rao_gram(spatial, delay_gram, gram);
  posterior.factorize(gram, strengths);
  band_.analyze(delays, FourierOutputs{&spectrum, bins_});
  multiply(adjoint(spatial), beams_.steering(), by_beam);
  by_delay.reshape(1, delays.cols());

  const auto norm = static_cast<float>(band_.size()) * static_cast<float>(spatial.rows());
  std::vector<float> absorbed;
  Eigen::ArrayXf powers;
  for (std::size_t i = 0; i < bins_.size(); ++i) {
    by_delay.set_row(0, spectrum, static_cast<int>(i));
    conjugate(by_delay);
    absorbed.assign(beams_.size(), 0);
    if (energy(by_delay) > kSidelobes * band_.size() * band_.size()) {
      scale_columns(posterior.covariance_root(), by_delay, mixing);
      multiply_lower(mixing, by_beam, explained);
      column_energies(explained, absorbed);
    }
    const auto share = Eigen::ArrayXf::Map(absorbed.data(), beams_.size()) * (1 / norm);
    Eigen::Map<Eigen::ArrayXf, 0, Eigen::InnerStride<>> stored(&powers_[i], beams_.size(),
                                                               Eigen::InnerStride<>(std::ssize(bins_)));
    powers = stored;
    powers = (powers / (1 - share).max(kLeastKept) - Eigen::ArrayXf::Map(levels.data(), beams_.size())) *
             (1 + kNearBonus * (share * (1 / kFullyNear)).min(1.0f));
    stored = powers;
  }
}

std::vector<Peak> Periodogram::peaks(int count, float share) const {
  std::vector<Peak> found;
  if (powers_.empty()) return found;
  const float lowest =
      std::max(share * Eigen::ArrayXf::Map(powers_.data(), std::ssize(powers_)).maxCoeff(), 0.0f);
  std::vector<std::pair<float, int>> candidates;
  for (std::size_t i = 0; i < powers_.size(); ++i)
    if (powers_[i] >= lowest && powers_[i] > 0) candidates.emplace_back(powers_[i], static_cast<int>(i));
  std::make_heap(candidates.begin(), candidates.end());
  while (!candidates.empty() && static_cast<int>(found.size()) < count) {
    std::pop_heap(candidates.begin(), candidates.end());
    const auto [height, index] = candidates.back();
    candidates.pop_back();
    const int width = static_cast<int>(bins_.size()), row = index % width, beam = index / width;
    const auto shadows = [&](const Peak& peak) {
      return within_lobe(bins_[row], bins_[peak.row], band_.grid_size()) && beams_.same_lobe(beam, peak.beam);
    };
    if (std::any_of(found.begin(), found.end(), shadows)) continue;
    PathPoint point = beams_.direction(beam);
    point.delay = band_.grid_frequency(bins_[row]);
    found.push_back({point, height, row, beam});
  }
  return found;
}

}  // namespace ckmap
