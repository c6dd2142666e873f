// Estimates all ports of one resource grid with the default method and a map's exported cells, without
// Python.
//
//     estimate_grid < GRID.txt
//
// GRID.txt comes from export_grid.py, which describes it. Prints a line for each port and symbol: the error
// variance, then the real and imaginary parts of the channel [subcarrier, antenna].

#include <ckmap/estimator.hpp>

#include <iomanip>
#include <iostream>
#include <stdexcept>
#include <vector>

namespace {

template <class T>
T read() {
  T value{};
  if (!(std::cin >> value)) throw std::runtime_error("expected the output of export_grid.py");
  return value;
}

template <class T>
std::vector<T> read(double count) {
  std::vector<T> values;
  while (static_cast<double>(values.size()) < count) values.push_back(read<T>());
  return values;
}

std::vector<ckmap::Complex> read_list() { return read<ckmap::Complex>(read<double>()); }

ckmap::CellDescription read_cell() {
  const int paths = read<int>();
  ckmap::CellDescription cell;
  cell.diffuse_power = read<double>();
  for (int l = 0; l < paths; ++l)
    cell.paths.push_back({read<double>(), read<double>(), read<double>(), read<double>()});
  cell.memory = {read_list(), read<double>(), read<double>(), read<std::int64_t>()};
  return cell;
}

void run() {
  ckmap::EstimatorSettings settings;
  settings.array = {read<int>(), read<int>(), read<int>()};
  for (int left = read<int>(); left > 0; --left)
    settings.array.coordinates.push_back({read<double>(), read<double>(), read<double>()});
  settings.array.validate();
  settings.subcarrier_spacing_hz = read<double>();
  const int ports = read<int>(), symbols = read<int>(), subcarriers = read<int>();
  const int antennas = settings.array.antennas();
  if (ports < 1 || symbols < 1) throw std::runtime_error("expected at least one port and one symbol");
  settings.pilot_subcarriers = read<std::int64_t>(subcarriers);
  const auto times = read<double>(symbols);
  const auto pilots = read_list(), received = read_list();
  const std::size_t elements = times.size() * settings.pilot_subcarriers.size();
  if (pilots.size() != ports * elements || received.size() != antennas * elements)
    throw std::runtime_error(
        "expected a pilot for each port, and a value for each antenna, on every element");
  settings.calibration = {settings.pilot_subcarriers, read_list(), read_list()};

  // Once for a carrier, and once for each cell. Any number of threads may then share both.
  const ckmap::Estimator estimator(settings);
  std::vector<std::shared_ptr<const ckmap::PreparedCell>> prepared;
  std::vector<const ckmap::PreparedCell*> cells;
  for (int port = 0; port < ports; ++port)
    cells.push_back(prepared.emplace_back(estimator.prepare(read_cell())).get());

  // Once for each slot.
  const ckmap::Grid grid{.received = received.data(),
                         .pilots = pilots.data(),
                         .symbol_times_s = times.data(),
                         .symbols = symbols,
                         .subcarriers = subcarriers,
                         .antennas = antennas,
                         .ports = ports};
  std::vector<ckmap::Complex> channels(ports * received.size());
  std::vector<double> variances(ports * times.size());
  estimator.estimate_grid(
      grid, {.reported = cells},
      {.times_s = times, .channels = channels.data(), .error_variances = variances.data()});

  auto entry = channels.begin();
  for (const double variance : variances) {
    std::cout << std::setprecision(9) << variance;
    for (int i = 0; i < subcarriers * antennas; ++i, ++entry)
      std::cout << ' ' << entry->real() << ' ' << entry->imag();
    std::cout << '\n';
  }
}

}  // namespace

int main() {
  try {
    run();
  } catch (const std::exception& error) {
    std::cerr << "estimate_grid: " << error.what() << '\n';
    return 1;
  }
}
