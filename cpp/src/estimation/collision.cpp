#include "estimation/collision.hpp"

#include <cmath>

#include "inference/echoes.hpp"
#include "inference/tuning.hpp"

namespace ckmap {
namespace {

// Half the smallest cyclic shift of 5G. Nearer to a port's paths, an echo is its own.
constexpr double kOwnReach = kTwoPi / 24;

// The phase of such a sequence has a constant second difference. That of pilots of ones is zero.
bool is_zadoff_chu(const Observation& observation, const Pilots& pilots) {
  std::vector<double> phases;
  int symbol = -1;
  for (int r = 0; r < observation.elements(); ++r) {
    if (pilots[r] != 0.0f && symbol < 0) symbol = observation.symbols[r];
    if (pilots[r] != 0.0f && observation.symbols[r] == symbol) phases.push_back(std::arg(pilots[r]));
  }
  std::complex<double> total = 0;
  for (std::size_t n = 2; n < phases.size(); ++n)
    total += std::polar(1.0, phases[n] - 2 * phases[n - 1] + phases[n - 2]);
  const auto length = static_cast<double>(phases.size());
  return std::abs(total) > tuning::kCoherent * length && std::abs(std::arg(total)) > kTwoPi / 2 / length;
}

}  // namespace

std::vector<double> delays_of_shifted_copy(const Observation& observation, const PortPrior& prior,
                                           const PortFit& port) {
  if (!prior.paths) return {};
  const Sender sender{&port.pilots, port.modes, prior.paths->delays};
  std::vector<double> delays;
  double distant_power = 0;
  for (std::size_t g = 0; g < port.echoes.size(); ++g) {
    for (const Echo& echo : port.echoes[g]) {
      if (place(sender, observation.band->segments[g], echo.delay).distance < kOwnReach) continue;
      delays.push_back(echo.delay);
      distant_power += echo.power / static_cast<double>(port.echoes.size());
    }
  }
  // A user who is elsewhere altogether is a mismatch, not a collision.
  const double own_power = port.power - port.diffuse_power;
  const bool both = distant_power > tuning::kMismatch * own_power && !port.hypothesis.power_refuted;
  return both && is_zadoff_chu(observation, port.pilots) ? delays : std::vector<double>();
}

bool collides_with_listed(const Observation& observation, const PortPrior& prior, const SlotFit& fit,
                          int port) {
  if (!prior.paths) return false;
  const Sender sender{&fit.ports[port].pilots, fit.ports[port].modes, prior.paths->delays};
  for (std::size_t k = observation.ports; k < observation.pilot_units.size(); ++k)
    for (const Segment& segment : observation.band->segments)
      for (const double shift : coherent_shifts(observation, segment, *sender.pilots, fit.ports[k].pilots))
        if (place(sender, segment, shift).distance < kOwnReach) return true;
  return false;
}

}  // namespace ckmap
