// Channel estimation with the paths of a map's cell. This is the header that a host program needs.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "ckmap/array_shape.hpp"
#include "ckmap/calibration.hpp"
#include "ckmap/places.hpp"
#include "ckmap/slot.hpp"

namespace ckmap {

/// H[n, column, row] = sum_l gain_l exp(-2j pi n spacing delay_l) exp(-1j (column u_l + row v_l))
struct Path {
  double delay_s = 0;
  double u = 0, v = 0;  ///< radians per element
  double power = 0;     ///< E|gain|^2, in the units of received / pilots
};

/// A map's `Cell.memory`: what its survey saw of the paths' gains. It tells whether the users are parked.
struct CellMemory {
  std::vector<Complex> gains;  ///< [row, polarization, path], as from `triangle`; empty without a memory
  double count = 0, width = 0;
  std::int64_t centre = 0;
};

struct CellDescription {
  std::vector<Path> paths;
  /// The channel power that the paths leave, if known. Each slot refines it.
  double diffuse_power = 0;
  /// True if the paths were fitted to the very slot that is to be estimated, which costs accuracy.
  bool self_fitted = false;
  /// How many slots they were learned from, if known. A cell of few slots borrows from those around it.
  int slots = 0;
  CellMemory memory = {};
};

/// A unit vector of `layout.size()` entries, or zeros if there is no path.
std::vector<float> signature_of(const SignatureLayout& layout, std::span<const Path> paths);

enum class Method {
  automatic,  ///< paths and a diffuse part, both adapted to the slot
  mmse_irc    ///< the paper's estimator, which stays in the span of the paths
};

/// Where the MMSE-IRC estimator finds samples of the disturbance.
enum class CovarianceRule {
  subspace,   ///< outside the user's delay subspace
  delay_taps  ///< the paper's rule: taps where the user is 10 dB below the disturbance
};

struct EstimatorSettings {
  ArrayShape array;
  double subcarrier_spacing_hz = 0;
  std::vector<std::int64_t> pilot_subcarriers;
  std::vector<std::int64_t> output_subcarriers;  ///< empty for those of the pilots
  Method method = Method::automatic;
  CovarianceRule covariance_rule = CovarianceRule::subspace;
  bool synchronize = false;  ///< search each slot's timing offset, up to a microsecond either way
  float truncation = 1e-7f;  ///< for MMSE-IRC: the share of a path's energy that may lie outside its subspace
  Calibration calibration = {};  ///< the map's, if it has one
};

/// Bits of SlotReport::flags, with the values of Python's ckmap.SlotFlag.
namespace slot_flag {
inline constexpr std::uint8_t kMapMismatch = 2, kUnsynchronized = 8, kTimingUnresolved = 16, kNoSignal = 32,
                              kDeadAntenna = 64, kPilotCollision = 128;
inline constexpr std::uint8_t kUnmapped = 1, kNeighbourCell = 4;
}  // namespace slot_flag

struct SlotReport {
  double error_variance = 0;              ///< per entry of the estimate
  std::optional<double> timing_offset_s;  ///< empty unless it was searched and found
  std::uint8_t flags = 0;
  bool supported = false;  ///< the cell's paths stand out in the slot and leave little of it
};

/// What depends only on a cell and the settings. Immutable, so threads may share it.
class PreparedCell;

struct Candidate {
  std::shared_ptr<const PreparedCell> cell;
  double x_m = kUnknownMetres, y_m = kUnknownMetres;  ///< its centre, unless it is a cluster of like slots
};

/// Which cells a grid's ports may be in. All must have been prepared by the estimator that gets them.
struct PortCells {
  std::span<const PreparedCell* const> reported;  ///< per port, that of its fix; null if there is none
  /// The rest serves to search other cells, and may be left out.
  std::span<const Fix> fixes = {};  ///< per port
  double cell_size_m = 0;
  SignatureLayout layout = {};
  /// Cells to weigh for a port: without a signature, those around its fix; with one, those whose own are
  /// most like it, at the ranks [first, end). If `first` is above zero, the call continues the one before it.
  /// It is not called while a well-surveyed cell at an exact fix serves.
  std::function<std::vector<Candidate>(int port, std::span<const float> signature, int first, int end)>
      candidates = {};
};

/// Where a grid's results go. Covariances are E[y y^H] of the interference plus noise in the received signal.
struct GridOutputs {
  std::span<const double> times_s;             ///< at which to estimate; later than the pilots, to predict
  Complex* channels = nullptr;                 ///< [port, time, output subcarrier, antenna]
  double* error_variances = nullptr;           ///< [port, time], per entry of the estimate
  std::complex<double>* covariance = nullptr;  ///< [antenna, antenna] over the band, unless null
  std::complex<double>* block_covariances = nullptr;  ///< [resource block, antenna, antenna], unless null
  bool measure = true;  ///< false saves the time for each port's SINR and, without `synchronize`, its timing
};

struct PortReport {
  double power = 0;  ///< of an entry of its channel, in the units of received / pilots
  double sinr =
      0;  ///< on its pilots, at one antenna: its power over the disturbance's, without the other ports
  std::optional<double> timing_offset_s;      ///< against the cell's paths; positive is late
  std::optional<double> frequency_offset_hz;  ///< with its mean Doppler shift; it takes two symbols
  std::uint8_t flags = 0;
  Fix position = {};  ///< from the signal and the fix together; unknown if no cell describes the port
};

/// All methods are const and thread-safe. Bad input throws std::invalid_argument.
class Estimator {
 public:
  explicit Estimator(EstimatorSettings settings);

  const EstimatorSettings& settings() const;
  int output_size() const;
  /// Of 12 subcarriers each, counted from the lowest of the pilots and the outputs.
  int resource_blocks() const;

  std::shared_ptr<const PreparedCell> prepare(const CellDescription& cell) const;

  /// Estimates slot `index` of the batch with a cell that this estimator has prepared. Writes `channel`
  /// [output subcarrier, antenna] and, unless null, `covariance` [antenna, antenna]: E[y y^H] of the
  /// interference plus noise in the received signal. With the automatic method this is the smallest grid: the
  /// batch's interferers are cancelled, and a slot that the cell does not describe is estimated without it.
  SlotReport estimate(const PreparedCell& cell, const SlotBatch& batch, int index, Complex* channel,
                      Complex* covariance = nullptr) const;

  /// Estimates all ports of a grid on the settings' pilot subcarriers together. It needs the automatic
  /// method.
  std::vector<PortReport> estimate_grid(const Grid& grid, const PortCells& cells,
                                        const GridOutputs& outputs) const;

  /// [port, entry]: unit vectors to compare with `signature_of`, or zeros where nothing stands out.
  std::vector<float> signatures(const Grid& grid, const SignatureLayout& layout) const;

  /// The MMSE-IRC estimate of `observed` = received / pilots, for a known covariance of its disturbance.
  /// Returns the posterior variance per entry. It takes no calibration.
  double estimate_with_covariance(const PreparedCell& cell, const Matrix& observed, const Matrix& covariance,
                                  Matrix& channel) const;

  struct Context;

 private:
  std::shared_ptr<const Context> context_;
};

/// The memory that a prepared cell holds.
std::size_t bytes_of(const PreparedCell& cell);

}  // namespace ckmap
