// Estimates one slot's channel with a map's exported paths, without Python.
//
//     estimate_slot PATHS.csv SLOT.txt auto|mmse-irc
//
// PATHS.csv comes from `ckmap inspect MAP --csv`, and SLOT.txt from export_slot.py, which describes it.
// Prints the error variance, then a line for each subcarrier: each antenna's real and imaginary part.

#include <ckmap/estimator.hpp>

#include <algorithm>
#include <cstdint>
#include <fstream>
#include <iomanip>
#include <iostream>
#include <sstream>
#include <stdexcept>
#include <string>
#include <vector>

namespace {

struct ReceivedSlot {
  std::int64_t cell_x = 0, cell_y = 0;
  ckmap::EstimatorSettings settings;
  std::vector<ckmap::Complex> pilots;    // [subcarrier]
  std::vector<ckmap::Complex> received;  // [subcarrier, antenna]
};

ckmap::Complex read_complex(std::istream& stream) {
  float real = 0, imaginary = 0;
  stream >> real >> imaginary;
  return {real, imaginary};
}

ReceivedSlot read_slot(const std::string& name) {
  std::ifstream file(name);
  ReceivedSlot slot;
  ckmap::ArrayShape& array = slot.settings.array;
  file >> slot.cell_x >> slot.cell_y >> array.columns >> array.rows >> array.polarizations >>
      slot.settings.subcarrier_spacing_hz;
  if (!file) throw std::runtime_error(name + ": cannot read the first line");
  array.validate();
  for (std::int64_t subcarrier = 0; file >> subcarrier;) {
    slot.settings.pilot_subcarriers.push_back(subcarrier);
    slot.pilots.push_back(read_complex(file));
    for (int antenna = 0; antenna < array.antennas(); ++antenna) slot.received.push_back(read_complex(file));
    if (!file) throw std::runtime_error(name + ": cannot read subcarrier " + std::to_string(subcarrier));
  }
  if (!file.eof()) throw std::runtime_error(name + ": expected a subcarrier index");
  return slot;
}

ckmap::CellDescription read_cell(const std::string& name, std::int64_t cell_x, std::int64_t cell_y) {
  std::ifstream file(name);
  std::string line;
  std::getline(file, line);
  if (!line.starts_with("cell_x,cell_y,x_m,y_m,path,delay_s,azimuth_deg,elevation_deg,power,u_rad,v_rad")) {
    throw std::runtime_error(name + ": expected a file from ckmap inspect --csv");
  }
  ckmap::CellDescription cell;
  while (std::getline(file, line)) {
    std::ranges::replace(line, ',', ' ');
    std::istringstream fields(line);
    std::int64_t x = 0, y = 0;
    double unused = 0;
    ckmap::Path path;
    fields >> x >> y >> unused >> unused >> unused >> path.delay_s >> unused >> unused >> path.power >>
        path.u >> path.v;
    if (!fields) throw std::runtime_error(name + ": cannot read the line '" + line + "'");
    if (x == cell_x && y == cell_y) cell.paths.push_back(path);
  }
  if (cell.paths.empty()) throw std::runtime_error(name + ": the slot's cell has no paths");
  return cell;
}

void estimate_and_print(const ReceivedSlot& slot, const ckmap::CellDescription& description) {
  // Once for a carrier, and once for each cell. Any number of threads may then share both.
  const ckmap::Estimator estimator(slot.settings);
  const auto cell = estimator.prepare(description);

  // Once for each slot.
  const ckmap::SlotBatch batch{.received = slot.received.data(),
                               .pilots = slot.pilots.data(),
                               .slots = 1,
                               .subcarriers = static_cast<int>(slot.pilots.size()),
                               .antennas = slot.settings.array.antennas()};
  std::vector<ckmap::Complex> channel(static_cast<std::size_t>(estimator.output_size()) * batch.antennas);
  const ckmap::SlotReport report = estimator.estimate(*cell, batch, 0, channel.data());

  std::cout << std::setprecision(9) << report.error_variance << '\n';
  for (std::size_t i = 0; i < channel.size(); ++i) {
    std::cout << channel[i].real() << ' ' << channel[i].imag() << ((i + 1) % batch.antennas ? ' ' : '\n');
  }
}

}  // namespace

int main(int argc, char** argv) {
  const std::vector<std::string> arguments(argv, argv + argc);
  if (argc != 4 || (arguments[3] != "auto" && arguments[3] != "mmse-irc")) {
    std::cerr << "usage: estimate_slot PATHS.csv SLOT.txt auto|mmse-irc\n";
    return 2;
  }
  try {
    ReceivedSlot slot = read_slot(arguments[2]);
    slot.settings.method = arguments[3] == "auto" ? ckmap::Method::automatic : ckmap::Method::mmse_irc;
    estimate_and_print(slot, read_cell(arguments[1], slot.cell_x, slot.cell_y));
  } catch (const std::exception& error) {
    std::cerr << "estimate_slot: " << error.what() << '\n';
    return 1;
  }
}
