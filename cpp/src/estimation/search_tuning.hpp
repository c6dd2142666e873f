// The tuned constants of the search over cells. Lengths are in cells.
#pragma once

namespace ckmap::tuning {

/// A cell of so many slots gains next to nothing from those around it.
inline constexpr int kWellSurveyed = 6;

/// No cell's paths are exact, so log-evidences are divided by this plus a share of the largest. That share
/// keeps a strong signal from making the estimator sure of one cell among near equals.
inline constexpr double kTemperature = 2.5, kTemperedShare = 0.004;
/// Cells this far from a user still describe it, so a fix's error is widened by as much.
inline constexpr double kCellReach = 1.5;
/// The log-odds of a cell at a fix against one far from it: what it takes to overrule the fix.
inline constexpr double kWrongFix = 6;
/// On each axis, a user scatters around the centre of a cell that describes it with the variance of a uniform
/// square, plus this over the cell's slots: where they are few, so are the cells that could do better.
inline constexpr double kSparseScatter = 0.6;

/// A slot that shows no cell clearly may come from a user in a fade, at this share of the map's power.
inline constexpr double kFade = 0.1;

/// A search weighs so many cells first. It goes on to this number over the best evidence among them, but not
/// beyond cells with so many paths in all.
inline constexpr int kFirstList = 32;
inline constexpr double kEvidenceForOneCell = 3e4;
inline constexpr int kMostPathsWeighed = 2400;
/// The list doubles until then, or until its second half has less than this share of the posterior.
inline constexpr double kWorthGoingOn = 0.1;

/// The blend takes at most so many cells, and none below this share of the likeliest's weight.
inline constexpr int kMostIngredients = 16;
inline constexpr double kLeastWeight = 0.01;
/// A blend has at most so many paths, unless one of its cells has more...
inline constexpr int kBlendedPaths = 48;
/// ...and none that would describe less than this share of the noise in one gain.
inline constexpr double kWorthAPath = 0.05;

/// Entries of a signature, unless the panel has more than a quarter as many elements.
inline constexpr int kSignatureSize = 1024;
/// An entry must be so many times the disturbance: at likely delays, and among the far more numerous others.
inline constexpr float kNearPeak = 5, kFarPeak = 9;
/// A glance takes the port to lie at so many delays, half a resolution apart.
inline constexpr int kGlancedDelays = 16;

}  // namespace ckmap::tuning
