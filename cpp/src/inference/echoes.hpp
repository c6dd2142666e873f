// Looks in a residual for delays at which a port still has energy.
#pragma once

#include <span>
#include <vector>

#include "inference/diffuse.hpp"

namespace ckmap {

/// A port or a listed interferer, as the search for echoes sees it.
struct Sender {
  const Pilots* pilots;
  std::span<const Pilots> modes;
  std::span<const double> delays;  // at which it is expected; at least one
};

/// How unlikely a delay is for a sender, and the alias of it that is likeliest. Both in radians per
/// subcarrier.
struct Placement {
  double distance, delay;
};
Placement place(const Sender& sender, const Segment& segment, double delay);

/// For each segment, the delays that stand out from the disturbance under the pilots of `senders[index]`,
/// unless another sender or an alias explains the same energy with a likelier delay. With `insist`, each
/// segment on which it sends gives at least its highest. `white_residual` has been whitened by `wideband`.
std::vector<std::vector<Echo>> find_echoes(const Observation& observation, const Matrix& white_residual,
                                           const Disturbance& wideband, std::span<const Sender> senders,
                                           int index, bool insist);

/// Whether any delay stands out. `white_residual` may have fewer antennas.
bool shows_echo(const Observation& observation, const Matrix& white_residual, const Disturbance& wideband,
                const Sender& sender);

/// The delays by which the right pilots are, on this segment, a shifted copy of the left ones.
std::vector<double> coherent_shifts(const Observation& observation, const Segment& segment,
                                    const Pilots& left, const Pilots& right);

}  // namespace ckmap
