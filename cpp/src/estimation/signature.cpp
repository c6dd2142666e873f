#include "estimation/signature.hpp"

#include <numeric>
#include <stdexcept>

#include "estimation/search_tuning.hpp"
#include "inference/tuning.hpp"
#include "linalg/values.hpp"
#include "signal/peak_search.hpp"

namespace ckmap {
namespace {

// Powers over [delay, beam].
class Profile {
 public:
  explicit Profile(const SignatureLayout& layout) : layout_(layout), powers_(layout.size()) {}

  // Shares the beams' powers between the two nearest delays.
  void add(double delay_s, float factor, std::span<const float> beams) {
    const double turns = delay_s / layout_.delay_step_s() / layout_.delays();
    if (!std::isfinite(turns)) return;
    const double place = (turns - std::floor(turns)) * layout_.delays();
    const int before = static_cast<int>(place);
    const auto late = static_cast<float>(place - before);
    for (const auto& [delay, share] : {std::pair{before, 1 - late}, {before + 1, late}}) {
      float* const row = powers_.data() + delay % layout_.delays() * beams.size();
      for (std::size_t b = 0; b < beams.size(); ++b) row[b] += factor * share * beams[b];
    }
  }

  std::vector<float> signature() && {
    const double total = std::accumulate(powers_.begin(), powers_.end(), 0.0);
    for (float& power : powers_)
      power = std::isnormal(total) ? static_cast<float>(std::sqrt(power / total)) : 0;
    return std::move(powers_);
  }

 private:
  const SignatureLayout& layout_;
  std::vector<float> powers_;
};

// The shares of a plane wave's power in the `count` orthogonal beams of a line of elements.
std::vector<float> beam_shares(double frequency, int count) {
  const double top = std::pow(std::sin(count * frequency / 2) / count, 2);
  std::vector<float> shares(count);
  for (int b = 0; b < count; ++b) {
    const double bottom = std::pow(std::sin(frequency / 2 - kTwoPi / 2 * b / count), 2);
    shares[b] = bottom > 1e-12 ? static_cast<float>(top / bottom) : 1;
  }
  return shares;
}

// The shares of a plane wave's power in the layout's beams.
std::vector<float> beam_shares(const SignatureLayout& layout, const Path& path) {
  const ArrayShape& array = layout.array();
  std::vector<float> shares(array.panel_size());
  if (layout.beams()) {
    Matrix wave;
    panel_steering(array, std::array{PathPoint{0, path.u, path.v}}, wave);
    return energies_by_column(1.0f / static_cast<float>(wave.rows()) * (adjoint(wave) * *layout.beams()));
  }
  const std::vector<float> across = beam_shares(path.u, array.columns), up = beam_shares(path.v, array.rows);
  for (int column = 0; column < array.columns; ++column)
    for (int row = 0; row < array.rows; ++row) shares[column * array.rows + row] = across[column] * up[row];
  return shares;
}

// As many orthogonal beams as elements, as close to plane waves as the layout allows: each is what the
// earlier ones leave of the plane wave of which they leave most.
Matrix nearly_plane_beams(const ArrayShape& array) {
  const int size = array.panel_size();
  Matrix left = BeamGrid(array).steering(), beams(size, size);
  const double rounding = 1e-6 * size;
  for (int b = 0; b < size; ++b) {
    const std::vector<float> energies = energies_by_column(left);
    const auto most = std::ranges::max_element(energies);
    if (*most < rounding) break;  // a dense array has fewer beams than elements
    const Matrix unit = 1 / std::sqrt(*most) * columns_of(left, static_cast<int>(most - energies.begin()), 1);
    add_scaled(unit * (adjoint(unit) * left), -1, left);
    paste_columns(std::sqrt(static_cast<float>(size)) * unit, b, beams);
  }
  return beams;
}

// [antenna, beam of each polarization]
Matrix orthogonal_beams(const SignatureLayout& layout) {
  const ArrayShape& array = layout.array();
  if (layout.beams()) return for_each_polarization(*layout.beams(), array.polarizations);
  std::vector<PathPoint> points;
  for (int column = 0; column < array.columns; ++column)
    for (int row = 0; row < array.rows; ++row)
      points.push_back({0, kTwoPi * column / array.columns, kTwoPi * row / array.rows});
  Matrix steering;
  panel_steering(array, points, steering);
  return for_each_polarization(steering, array.polarizations);
}

// The signature of what stands out behind `filters` [antenna, beam], which pass so much of the disturbance.
std::vector<float> seen_through(const SignatureLayout& layout, const Observation& observation,
                                const PortView& port, const Matrix& filters, std::span<const float> passed) {
  const Band& band = *observation.band;
  const std::vector<float> precisions = port.wideband.precisions();
  Profile profile(layout);
  Matrix spectrum;
  std::vector<float> beams(layout.array().panel_size());
  for (const Pilots& pilots : port.modes) {
    const std::vector<Complex> energies = pilot_products(observation, pilots, pilots, precisions);
    const float sent = std::accumulate(energies.begin(), energies.end(), Complex()).real();
    std::vector<float> noises(passed.begin(), passed.end());
    for (float& noise : noises) noise *= sent;
    const Matrix unit_filters =
        evaluated(transposed(with_scaled_rows(inverse_roots_of(noises), evaluated(transposed(filters)))));
    band.axis.analyze(matched(observation, weighted(pilots, precisions), port.signal) * unit_filters,
                      spectrum);

    const DelayBins bins(observation, pilots);
    for (int bin = bins.first; bin < bins.end; ++bin) {
      const int row = band.axis.wrap_bin(bin);
      const double lobes = bin * bins.step * band.seconds_per_radian / layout.delay_step_s();
      const bool is_near = lobes > -0.25 * layout.delays() && lobes < 0.75 * layout.delays();
      const float threshold = is_near ? tuning::kNearPeak : tuning::kFarPeak;
      const auto excess = [&](int b) { return std::norm(spectrum(row, b)) - threshold; };
      int outstanding = 0;
      for (int b = 0; b < spectrum.cols(); ++b) outstanding += excess(b) > 0;
      if (!outstanding) continue;
      std::ranges::fill(beams, 0);
      for (int first = 0; first < spectrum.cols(); first += static_cast<int>(beams.size()))
        for (int b = 0; b < std::ssize(beams); ++b) beams[b] += std::max(excess(first + b), 0.0f);
      profile.add(bin * bins.step * band.seconds_per_radian, 1, beams);
    }
  }
  return std::move(profile).signature();
}

}  // namespace

SignatureLayout::SignatureLayout(const ArrayShape& array, double bandwidth_hz, bool timing_offsets)
    : array_(array), delay_step_s_(1 / bandwidth_hz) {
  constexpr int kFewestDelays = 4;
  array.validate();
  if (!(delay_step_s_ > 0 && std::isfinite(delay_step_s_)))
    throw std::invalid_argument("bandwidth: expected finite hertz above zero");
  if (!array.coordinates.empty()) beams_ = std::make_shared<Matrix>(nearly_plane_beams(array));
  if (!timing_offsets) delays_ = std::max(tuning::kSignatureSize / array.panel_size(), kFewestDelays);
}

std::vector<float> signature_of(const SignatureLayout& layout, std::span<const Path> paths) {
  // A slot shows each path as wide as the band's main lobe, which these two copies stand for.
  const double blur = 0.35 * layout.delay_step_s();
  double total = 0;
  for (const Path& path : paths) total += path.power;
  Profile profile(layout);
  for (const Path& path : paths) {
    if (!(path.power > 0)) continue;
    const std::vector<float> beams = beam_shares(layout, path);
    for (const double delay : {path.delay_s - blur, path.delay_s + blur})
      profile.add(delay, static_cast<float>(path.power / total), beams);
  }
  return std::move(profile).signature();
}

std::vector<float> signature_of(const SignatureLayout& layout, const Observation& observation,
                                const PortView& port) {
  const ArrayShape& array = layout.array();
  if (array.antennas() != observation.antennas())
    throw std::invalid_argument("layout: expected one for the estimator's array");
  const Matrix beams = orthogonal_beams(layout);
  const Whitener& shape = port.wideband.shape;
  const Matrix white_beams = lower_product(shape.matrix(), beams);
  // Nulling an interferer also hides a user in its direction, whom the plain beams still show.
  std::vector<float> both = seen_through(layout, observation, port, evaluated(conjugated(beams)),
                                         energies_by_column(shape.factor() * beams));
  const std::vector<float> nulled =
      seen_through(layout, observation, port, transposed(shape.matrix()) * evaluated(conjugated(white_beams)),
                   energies_by_column(white_beams));
  add_entries(nulled, both);
  const float length = std::sqrt(std::inner_product(both.begin(), both.end(), both.begin(), 0.0f));
  if (length > 0)
    for (float& entry : both) entry /= length;
  return both;
}

}  // namespace ckmap
