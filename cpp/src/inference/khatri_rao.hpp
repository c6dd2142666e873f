// Products with the dictionary whose column l is (spatial vector l) (x) (delay vector l), never formed
// itself.
#pragma once

#include "ckmap/matrix.hpp"

namespace ckmap {

/// gram = (B^H Q^-1 B) .* (A^H A), upper triangle, from W B (any W with W^H W = Q^-1) and A^H A.
void khatri_rao_gram(const Matrix& whitened_spatial, const Matrix& delay_gram, Matrix& gram);

/// correlation(0, l) = sum_ij conj(left(i, l)) signal(i, j) conj(right(j, l)).
void khatri_rao_correlate(const Matrix& left, const Matrix& signal, const Matrix& right, Matrix& correlation);

/// signal(i, j) -= sum_l left(i, l) gains(0, l) right_rows(l, j).
void khatri_rao_subtract(const Matrix& left, const Matrix& gains, const Matrix& right_rows, Matrix& signal);

}  // namespace ckmap
