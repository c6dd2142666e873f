#include "inference/khatri_rao.hpp"

#include "linalg/linalg.hpp"

namespace ckmap {

void khatri_rao_gram(const Matrix& whitened_spatial, const Matrix& delay_gram, Matrix& gram) {
  gram_matrix(whitened_spatial, gram);
  multiply_entries(delay_gram, gram);
}

void khatri_rao_correlate(const Matrix& left, const Matrix& signal, const Matrix& right,
                          Matrix& correlation) {
  thread_local Matrix contracted;
  multiply(adjoint(signal), left, contracted);
  conjugate(contracted);
  column_dots(right, contracted, correlation);
}

void khatri_rao_subtract(const Matrix& left, const Matrix& gains, const Matrix& right_rows, Matrix& signal) {
  thread_local Matrix scaled;
  assign(right_rows, scaled);
  scale_rows(gains, scaled);
  subtract_product(left, scaled, signal);
}

}  // namespace ckmap
