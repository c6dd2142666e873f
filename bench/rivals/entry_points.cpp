// What the benchmark calls through ctypes.
#include <numeric>

#include "linalg/eigensolver.hpp"
#include "rivals.hpp"
#include "signal/fourier.hpp"

using namespace ckmap;

#define CKMAP_EXPORT extern "C" __attribute__((visibility("default")))

CKMAP_EXPORT void use_rival(Rival rival) { active_rival = rival; }

/// Runs a kernel `repeats` times on `left` [rows, inner] and, for a product, `right` [inner, cols]. The
/// Fourier transform has `cols` bins. Writes the result, or for the eigensolver the eigenvalues, to `out`.
CKMAP_EXPORT void repeat_kernel(Rival kernel, const Complex* left, const Complex* right, int rows, int inner,
                                int cols, int repeats, Complex* out) {
  Matrix a, b, work, result;
  a.load(left, rows, inner);
  if (kernel == Rival::products) b.load(right, inner, cols);
  const Fourier fourier(kernel == Rival::fourier ? cols : 1);
  std::vector<int> places(rows);
  std::iota(places.begin(), places.end(), 0);
  std::vector<float> eigenvalues;
  for (int i = 0; i < repeats; ++i) {
    if (kernel == Rival::products) multiply(a, b, result);
    if (kernel == Rival::cholesky && cholesky(assign(a, work))) invert_cholesky(work, result);
    if (kernel == Rival::eigensolver) diagonalize(assign(a, work), eigenvalues, result);
    if (kernel == Rival::fourier) fourier_transform(fourier, a, places, nullptr, {&result});
  }
  if (kernel == Rival::eigensolver)
    std::ranges::copy(eigenvalues, out);
  else
    result.store(out);
}
