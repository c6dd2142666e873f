// More than one thread on a single slot.
#pragma once

#include <memory>

namespace ckmap {

/// While a team exists, the estimates that its creating thread asks for are shared out among `threads`
/// threads, that one included. The results are the same for any number, bit for bit.
///
///     const ckmap::Team team(2);
///     for (...) estimator.estimate_grid(grid, cells, outputs);
///
/// The helpers start with the first slot that is large enough to gain from them, poll for a fraction of a
/// millisecond after each piece of work, and then sleep. In the child of a fork, a team works without them.
/// Create and destroy it on one thread, like a local variable.
class Team {
 public:
  /// Throws std::invalid_argument unless there are 1 to 1024 threads.
  explicit Team(int threads);
  ~Team();
  Team(const Team&) = delete;
  Team& operator=(const Team&) = delete;

  class Crew;

 private:
  std::unique_ptr<Crew> crew_;
  Crew* outer_;
};

}  // namespace ckmap
