#include "inference/bessel.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

namespace ckmap {
namespace {

// Debye's expansion is good to about 1e-13 once hypot(order, argument) reaches this.
constexpr double kAsymptoticRadius = 60;

double debye_series(double order, double radius) {
  const double p = order * order / (radius * radius), x = 1 / radius;
  const double u1 = (3 - 5 * p) / 24;
  const double u2 = (81 + p * (-462 + p * 385)) / 1152;
  const double u3 = (30375 + p * (-369603 + p * (765765 - p * 425425))) / 414720;
  const double u4 =
      (4465125 + p * (-94121676 + p * (349922430 + p * (-446185740 + p * 185910725)))) / 39813120;
  const double u5 =
      (1519035525 + p * (-49286948607 +
                         p * (284499769554 + p * (-614135872350 + p * (566098157625 - p * 188699385875))))) /
      6688604160;
  return 1 + x * (u1 + x * (u2 + x * (u3 + x * (u4 + x * u5))));
}

// I_(order + 1) / I_order, with the two exponents subtracted analytically.
double asymptotic_step(double order, double argument) {
  const double lower = std::sqrt(order * order + argument * argument);
  const double upper = std::sqrt((order + 1) * (order + 1) + argument * argument);
  const double growth = (2 * order + 1) / (lower + upper);
  const double exponent = growth - order * std::log1p((1 + growth) / (order + lower));
  return argument / (order + 1 + upper) * std::exp(exponent) * std::sqrt(lower / upper) *
         debye_series(order + 1, upper) / debye_series(order, lower);
}

}  // namespace

void bessel_ratios(double concentration, std::span<double> ratios) {
  constexpr double kCertain = 1e100;
  if (ratios.empty()) return;
  concentration = std::min(concentration, kCertain);
  // The recurrence for I_n / I_(n-1) is stable downwards, so start above the highest order.
  const auto highest = static_cast<std::ptrdiff_t>(ratios.size()) - 1;
  const auto top =
      std::max<std::ptrdiff_t>(highest, concentration < kAsymptoticRadius ? kAsymptoticRadius : 0);
  double step = asymptotic_step(static_cast<double>(top), concentration);
  for (std::ptrdiff_t order = top; order > 0; --order) {
    step = concentration / (2 * static_cast<double>(order) + concentration * step);
    if (order <= highest) ratios[order] = step;
  }
  ratios[0] = 1;
  for (std::ptrdiff_t order = 1; order <= highest; ++order)
    ratios[order] = ratios[order - 1] > 1e-290 ? std::min(ratios[order], 1.0) * ratios[order - 1] : 0;
}

double mean_resultant_length(double concentration) {
  double ratios[2];
  bessel_ratios(concentration, ratios);
  return ratios[1];
}

double concentration_from_variance(double circular_variance) {
  if (circular_variance >= 1) return 0;
  if (circular_variance <= 0) return std::numeric_limits<double>::infinity();
  if (circular_variance < 1e-3) {
    // 1 - A = x/2 + x^2/8 + x^3/8 + 25 x^4/128 + ... in x = 1 / concentration, solved by iteration.
    double x = 2 * circular_variance;
    for (int round = 0; round < 4; ++round)
      x = 2 * circular_variance / (1 + x * (0.25 + x * (0.25 + x * 25 / 64)));
    return 1 / x;
  }
  const double length = 1 - circular_variance;
  double concentration = length * (2 - length * length) / (1 - length * length);
  for (int round = 0; round < 20; ++round) {
    const double value = mean_resultant_length(concentration);
    const double step = (length - value) / (1 - value * value - value / concentration);
    concentration += step;
    if (std::abs(step) < 1e-6 * concentration) break;
  }
  return concentration;
}

}  // namespace ckmap
