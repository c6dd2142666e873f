// The Cholesky factor, its inverse and the eigensolver by Eigen. The copies cost O(n^2) of their O(n^3).
#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>

#include "linalg/eigensolver.hpp"
#include "rivals.hpp"

namespace ckmap {

decltype(cholesky) own_cholesky;
decltype(invert_cholesky) own_invert_cholesky;
decltype(diagonalize) own_diagonalize;

namespace {
thread_local Eigen::MatrixXcf input, output;
}

bool cholesky(Matrix& hermitian) {
  if (active_rival != Rival::cholesky) return own_cholesky(hermitian);
  to_eigen(hermitian, input);
  input.adjointInPlace();  // Eigen is fastest on the lower triangle
  const Eigen::LLT<Eigen::Ref<Eigen::MatrixXcf>> factor(input);
  output = factor.matrixU();
  from_eigen(output, hermitian);
  return factor.info() == Eigen::Success && output.diagonal().allFinite();
}

void invert_cholesky(const Matrix& factor, Matrix& inverse) {
  if (active_rival != Rival::cholesky) return own_invert_cholesky(factor, inverse);
  to_eigen(factor, input);
  input.adjointInPlace();
  const int size = factor.rows();
  output.setIdentity(size, size);
  // In strips, to skip the zeros above the diagonal.
  for (int first = 0; first < size; first += 16)
    input.bottomRightCorner(size - first, size - first)
        .triangularView<Eigen::Lower>()
        .solveInPlace(output.block(first, first, size - first, std::min(16, size - first)));
  from_eigen(output, inverse);
}

void diagonalize(Matrix& hermitian, std::vector<float>& eigenvalues, Matrix& rotation) {
  if (active_rival != Rival::eigensolver || hermitian.rows() == 0)
    return own_diagonalize(hermitian, eigenvalues, rotation);
  thread_local Eigen::SelfAdjointEigenSolver<Eigen::MatrixXcf> solver;
  to_eigen(hermitian, input);
  input.adjointInPlace();
  solver.compute(input);
  eigenvalues.assign(solver.eigenvalues().begin(), solver.eigenvalues().end());
  std::ranges::reverse(eigenvalues);
  output = solver.eigenvectors().rowwise().reverse().adjoint();
  from_eigen(output, rotation);
}

}  // namespace ckmap
