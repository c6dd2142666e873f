// The tuned constants of the search over cells. Lengths are in cells.
#pragma once

namespace ckmap::tuning {

/// A cell of so many slots gains next to nothing from those around it.
inline constexpr int kWellSurveyed = 6;

/// No cell's paths are exact, so log-evidences are divided by this plus a share of the largest. That share
/// keeps a strong signal from making the estimator sure of one cell among near equals.
inline constexpr double kTemperature = 2.5, kTemperedShare = 0.002;
/// Cells this far from a user still describe it, so a fix's error is widened by as much.
inline constexpr double kCellReach = 1;
/// The log-odds of a cell at a fix against one far from it: what it takes to overrule the fix.
inline constexpr double kWrongFix = 10;
/// On each axis, a user scatters around the centre of a cell that describes it with the variance of a uniform
/// square, plus this over the cell's slots: where they are few, so are the cells that could do better.
inline constexpr double kSparseScatter = 0.6;

/// Cells below this share of the likeliest's weight are left out of the blend.
inline constexpr double kLeastWeight = 0.01;
/// A blend has at most so many paths, unless one of its cells has more...
inline constexpr int kBlendedPaths = 48;
/// ...and none that would describe less than this share of the noise in one gain.
inline constexpr double kWorthAPath = 0.1;

/// Entries of a signature, unless the panel has more than a quarter as many elements.
inline constexpr int kSignatureSize = 1024;
/// A glance takes the port to lie at so many delays, half a resolution apart.
inline constexpr int kGlancedDelays = 24;

}  // namespace ckmap::tuning
