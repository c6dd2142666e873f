// The Fourier transform by FFTW, with measured plans that are kept.
#include <fftw3.h>

#include <map>
#include <memory>

#include "rivals.hpp"
#include "signal/fourier.hpp"

namespace ckmap {

decltype(fourier_transform) own_fourier_transform;

namespace {

// Transforms all columns of a row-major array into another. The input is left as it is.
struct Plan {
  Plan(int size, int columns) : input(size, columns), output(size, columns) {
    plan = fftwf_plan_many_dft(1, &size, columns, reinterpret_cast<fftwf_complex*>(input.data()), nullptr,
                               columns, 1, reinterpret_cast<fftwf_complex*>(output.data()), nullptr, columns,
                               1, FFTW_BACKWARD, FFTW_MEASURE);
  }
  Eigen::Matrix<Complex, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor> input, output;
  fftwf_plan plan;
};

}  // namespace

void fourier_transform(const Fourier& plan, const Matrix& samples, std::span<const int> places,
                       const Matrix* modulation, const FourierOutputs& outputs) {
  const int size = plan.size(), columns = samples.cols();
  if (active_rival != Rival::fourier || columns == 0)
    return own_fourier_transform(plan, samples, places, modulation, outputs);
  static std::map<std::pair<int, int>, Plan> plans;  // the benchmark has one thread
  Plan& planned = plans.try_emplace({size, columns}, size, columns).first->second;
  planned.input.setZero();
  for (int n = 0; n < samples.rows(); ++n) {
    const Complex factor = modulation ? std::conj((*modulation)(0, n)) : 1;
    float* __restrict out = reinterpret_cast<float*>(planned.input.row(places[n]).data());
    const float *re = samples.real(n), *im = samples.imag(n);
    for (int j = 0; j < columns; ++j) {
      out[2 * j] = factor.real() * re[j] - factor.imag() * im[j];
      out[2 * j + 1] = factor.real() * im[j] + factor.imag() * re[j];
    }
  }
  fftwf_execute(planned.plan);
  if (outputs.profile) {
    outputs.profile->resize(size);
    Eigen::Map<Eigen::VectorXf>(outputs.profile->data(), size) = planned.output.rowwise().squaredNorm();
  }
  if (!outputs.spectrum) return;
  if (outputs.bins.empty()) return outputs.spectrum->load(planned.output.data(), size, columns);
  const decltype(planned.output) chosen = planned.output(outputs.bins, Eigen::seqN(0, columns));
  outputs.spectrum->load(chosen.data(), static_cast<int>(chosen.rows()), columns);
}

}  // namespace ckmap
