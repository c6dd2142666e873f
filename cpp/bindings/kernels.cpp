// The kernels one by one.
#include "arrays.hpp"
#include "ckmap/team.hpp"
#include "estimation/likeness.hpp"
#include "inference/bessel.hpp"
#include "inference/block_denoiser.hpp"
#include "inference/gains.hpp"
#include "inference/khatri_rao.hpp"
#include "inference/von_mises.hpp"
#include "linalg/eigensolver.hpp"
#include "linalg/linalg.hpp"
#include "signal/whitening.hpp"

namespace ckmap::bindings {
namespace {

// Of the columns from first to end of each span, one span after another.
Array<float> likeness_of(const Array<float>& signature, const Array<std::uint8_t>& codes,
                         const std::vector<std::array<py::ssize_t, 2>>& spans) {
  require_shape(signature, "signature", {kAny});
  require_shape(codes, "codes", {signature.size(), kAny});
  py::ssize_t count = 0;
  for (const auto& [first, end] : spans) {
    require_that(0 <= first && first <= end && end <= codes.shape(1), "spans: expected columns of the codes");
    count += end - first;
  }
  Array<float> sums(count);
  float* next = sums.mutable_data();
  for (const auto& [first, end] : spans) {
    likeness(values_of(signature), codes.data() + first, codes.shape(1), {next, next + (end - first)});
    next += end - first;
  }
  return sums;
}

Axis to_axis(const Array<std::int64_t>& indices) {
  require_shape(indices, "indices", {kAny});
  return Axis(values_of(indices));
}

void require_concentration(double concentration) {
  require_that(concentration >= 0, "concentration: expected a number of at least 0");
}

Array<double> ratios_of(const Array<double>& concentrations, int orders) {
  require_shape(concentrations, "concentration", {kAny});
  require_that(orders >= 1 && orders <= (1 << 20), "orders: expected 1 to 2^20");
  for (const double concentration : values_of(concentrations)) require_concentration(concentration);
  Array<double> ratios({concentrations.size(), py::ssize_t{orders}});
  double* out = ratios.mutable_data();
  py::gil_scoped_release unlocked;
  for (const double concentration : values_of(concentrations)) {
    bessel_ratios(concentration, {out, static_cast<std::size_t>(orders)});
    out += orders;
  }
  return ratios;
}

Array<Complex> steering_of(const Axis& axis, double mean, double concentration) {
  require_concentration(concentration);
  Matrix expectation;
  expected_steering(axis, {mean, concentration}, expectation);
  return to_array(expectation);
}

std::pair<double, double> fit_of(const Axis& axis, const Array<Complex>& coefficients,
                                 std::optional<double> start) {
  const Matrix row = to_row(coefficients, "coefficients", axis.size());
  py::gil_scoped_release unlocked;
  const VonMises fit =
      fit_von_mises(axis, row, start.value_or(0), start ? ModeSearch::local : ModeSearch::global);
  return {fit.mean, fit.concentration};
}

py::tuple gains_of(const Array<Complex>& gram, const Array<Complex>& correlation,
                   const Array<float>& variances) {
  const Matrix row = to_row(correlation, "correlation", kAny);
  const Matrix square = to_matrix(gram, "gram", row.cols(), row.cols());
  require_shape(variances, "prior_variances", {row.cols()});
  GainPosterior posterior;
  {
    py::gil_scoped_release unlocked;
    posterior.factorize(square, values_of(variances));
    posterior.solve(row);
  }
  return py::make_tuple(to_array(posterior.means()), Array<float>(row.cols(), posterior.variances().data()));
}

// The log-evidence, and the share of the gains' error that is noise.
std::pair<double, double> evidence_of(const Array<Complex>& bordered_gram, const Array<float>& variances) {
  require_shape(variances, "prior_variances", {kAny});
  const Matrix bordered = to_matrix(bordered_gram, "bordered_gram", variances.size(), variances.size() + 1);
  Matrix gram;
  copy_columns(bordered, 0, bordered.rows(), gram);
  GainPosterior posterior;
  posterior.factorize(gram, values_of(variances));
  return {log_evidence(bordered, values_of(variances)), posterior.noise_share()};
}

std::vector<Gaussian> to_messages(const Array<std::complex<double>>& means, const Array<double>& variances,
                                  py::ssize_t size) {
  require_shape(means, "means", {size});
  require_shape(variances, "variances", {means.size()});
  std::vector<Gaussian> messages;
  for (py::ssize_t l = 0; l < means.size(); ++l) messages.push_back({means.data()[l], variances.data()[l]});
  return messages;
}

py::tuple from_messages(const std::vector<Gaussian>& messages) {
  Array<std::complex<double>> means(std::ssize(messages));
  Array<double> variances(std::ssize(messages));
  for (std::size_t l = 0; l < messages.size(); ++l) {
    means.mutable_data()[l] = messages[l].mean;
    variances.mutable_data()[l] = messages[l].variance;
  }
  return py::make_tuple(means, variances);
}

py::tuple denoised(const Array<std::complex<double>>& means, const Array<double>& variances, double power,
                   double sparsity, const Array<std::complex<double>>& old_means,
                   const Array<double>& old_variances) {
  const std::vector<Gaussian> incoming = to_messages(means, variances, kAny);
  std::vector<Gaussian> extrinsic = to_messages(old_means, old_variances, means.size()),
                        posterior(incoming.size());
  const double activity = denoise_block(incoming, power, sparsity, posterior, extrinsic);
  return py::make_tuple(activity, from_messages(posterior), from_messages(extrinsic));
}

Array<Complex> gram_of(const Array<Complex>& delay_vectors, const Array<Complex>& spatial_vectors,
                       const Array<Complex>& covariance) {
  const Matrix delays = to_matrix(delay_vectors, "delay_vectors", kAny, kAny);
  const Matrix spatial = to_matrix(spatial_vectors, "spatial_vectors", kAny, delays.cols());
  const Matrix square = to_matrix(covariance, "covariance", spatial.rows(), spatial.rows());
  Matrix whitened, delay_gram, gram;
  {
    py::gil_scoped_release unlocked;
    Whitener whitener;
    whitener.assume(square);
    multiply_lower(whitener.matrix(), spatial, whitened);
    gram_matrix(delays, delay_gram);
    khatri_rao_gram(whitened, delay_gram, gram);
    fill_lower_triangle(gram);
  }
  return to_array(gram);
}

Array<Complex> spectrum_of(const Axis& axis, const Array<Complex>& samples) {
  Matrix spectrum;
  axis.analyze(to_matrix(samples, "samples", axis.size(), kAny), spectrum);
  return to_array(spectrum);
}

Array<Complex> product_of(const Array<Complex>& left, const Array<Complex>& right, bool transpose,
                          bool conjugate) {
  const Matrix first = to_matrix(left, "left", kAny, kAny);
  const Factor factor(first, transpose, conjugate);
  Matrix product;
  multiply(factor, to_matrix(right, "right", factor.cols(), kAny), product);
  return to_array(product);
}

// The Gram matrix of the columns, and the matrix that whitens it.
py::tuple whitening_of(const Array<Complex>& vectors) {
  Matrix gram, factor, whitening;
  gram_matrix(to_matrix(vectors, "vectors", kAny, kAny), gram);
  require_that(cholesky(assign(gram, factor)), "vectors: expected independent columns");
  invert_cholesky(factor, whitening);
  fill_lower_triangle(gram);
  return py::make_tuple(to_array(gram), to_array(whitening));
}

std::pair<std::vector<float>, Array<Complex>> eigenvectors_of(const Array<Complex>& hermitian) {
  require_shape(hermitian, "hermitian", {kAny, kAny});
  Matrix square = to_matrix(hermitian, "hermitian", kAny, hermitian.shape(0)), rotation;
  std::vector<float> eigenvalues;
  diagonalize(square, eigenvalues, rotation);
  return {eigenvalues, to_array(rotation)};
}

}  // namespace
}  // namespace ckmap::bindings

void bind_kernels(pybind11::module_& module) {
  using namespace ckmap;
  using namespace ckmap::bindings;
  py::class_<Axis>(module, "Axis")
      .def(py::init(&to_axis))
      .def_property_readonly("stride", &Axis::stride)
      .def_property_readonly("resolution", &Axis::resolution)
      .def("position_of", &Axis::position_of)
      .def("analyze", &spectrum_of)
      .def("expected_steering", &steering_of)
      .def("fit_von_mises", &fit_of);
  module.def("bessel_ratios", &ratios_of);
  module.def("concentration_from_variance", py::vectorize(&concentration_from_variance));
  module.def("von_mises_product", [](double mean, double concentration, double other_mean,
                                     double other_concentration) {
    const VonMises product = VonMises{mean, concentration} * VonMises{other_mean, other_concentration};
    return std::pair(product.mean, product.concentration);
  });
  module.def("with_team", [](int threads, const pybind11::function& call) {
    const Team team(threads);
    return call();
  });
  module.def("likeness", &likeness_of);
  module.def("multiply", &product_of);
  module.def("gram_and_whitening", &whitening_of);
  module.def("diagonalize", &eigenvectors_of);
  module.def("update_gains", &gains_of);
  module.def("weigh_gains", &evidence_of);
  module.def("denoise_block", &denoised);
  module.def("khatri_rao_gram", &gram_of);
}
