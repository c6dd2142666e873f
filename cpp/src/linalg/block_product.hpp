// The register-tiled product that the matrix products and the factorisations share.
#pragma once

#include "linalg/linalg.hpp"
#include "linalg/pieces.hpp"

namespace ckmap {

enum class Update { assign, add, subtract };

/// Rows handled at once. Blocked algorithms step by this much.
inline constexpr int kTileRows = 4;

/// Added to the indices of the right factor's rows, and to those of the target's.
struct RowShifts {
  int right = 0, target = 0;
};

/// Updates target(rows, cols) with left(rows, inner) * right(inner, cols). Columns are widened to whole
/// vectors. The target may be one of the factors if the rows written are not read.
void block_product(Factor left, const Matrix& right, Matrix& target, Range rows, Range inner, Range cols,
                   Update update, RowShifts shifts = {});

}  // namespace ckmap
