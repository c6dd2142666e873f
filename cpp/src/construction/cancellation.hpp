// Cancels interferers whose pilots are known, by their delay subspaces. Their angles are never needed.
#pragma once

#include <vector>

#include "signal/axis.hpp"
#include "signal/slot.hpp"

namespace ckmap {

class Canceller {
 public:
  struct Report {
    std::vector<float> activity;  ///< per interferer: 1 if it was heard, else 0
    bool collision = false;       ///< an interferer on the user's sequence could not be told from the user
  };

  /// Wide bands are treated in pieces, so the cost is linear in the subcarriers.
  explicit Canceller(const Axis& band);

  /// Learns a delay profile for every transmitter of slot `index` and removes the interferers' joint LMMSE
  /// estimate from `slot`, which must have been loaded from that slot.
  Report cancel(const SlotBatch& batch, int index, Slot& slot) const;

 private:
  struct Piece {
    std::vector<int> rows;
    Axis axis;
  };
  std::vector<Piece> pieces_;
};

}  // namespace ckmap
