// An interferer on a cyclic shift of the user's sequence, which looks like a strong and distant echo.
#pragma once

#include <span>

#include "estimation/prepared_cell.hpp"

namespace ckmap {

/// Removes such an echo from `channel` [subcarrier, antenna] if there is one, and returns whether it did.
/// Only Zadoff-Chu pilots are shifted; with any others the echo is the user's.
bool remove_shifted_copy(const PreparedCell& cell, std::span<const Complex> pilots, Matrix& channel);

}  // namespace ckmap
