// Eigenvectors of a small Hermitian matrix. Eigen's solver slows a whole job by over 10%: see bench/rivals.
#pragma once

#include <vector>

#include "ckmap/matrix.hpp"

namespace ckmap {

/// For a positive semidefinite matrix, finds the unitary `rotation` for which rotation * hermitian *
/// rotation^H is diagonal, with the eigenvalues in descending order. Reads the upper triangle of `hermitian`
/// and overwrites all of it.
void diagonalize(Matrix& hermitian, std::vector<float>& eigenvalues, Matrix& rotation);

}  // namespace ckmap
