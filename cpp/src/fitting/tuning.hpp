// Every tuned constant of the default builder. Evidence is in nats, and a "cell" is a resolution cell.
#pragma once

namespace ckmap::fitting {

// Precision.

/// Below this share of a slot's power, a residual is rounding and the subspace's truncation.
inline constexpr float kPrecisionFloor = 2e-7f;

/// Uneven pilots are levelled if that raises the noise by less than this factor: 0.2 dB.
inline constexpr double kLevellingLoss = 1.05;

// Decisions.

/// The evidence that overturns a default, on top of the logarithm of the number of alternatives tried: chance
/// reaches it about once in a thousand times.
inline constexpr double kConvincing = 7;
/// A path within so many cells of a convincing one is likely a ray of the same cluster, and needs only
/// kPlausible. Delay clusters too need no more to be let into the window, where they cost only time.
inline constexpr double kClusterCells = 1.5, kPlausible = 4;

// The delay window.

/// Grid bins added on both sides of a delay that stands out: its main lobe.
inline constexpr int kWindowMargin = 2;
/// Gaps up to this share of the grid are likelier weak than empty. The last search also spans that much.
inline constexpr double kLongestGap = 1.0 / 24;
/// A band this short has no window, and this many samples outside a window always describe the disturbance.
inline constexpr int kShortBand = 32;
/// With less than this share of its pilots outside the window, a slot's disturbance comes from its residual.
inline constexpr double kLeastOutside = 1.0 / 6;
/// An antenna or a path with less than this share of its peers' power is as good as absent.
inline constexpr float kNotableShare = 0.02f;

// The search for paths.

/// Each round may add this share of the paths so far, and at least kFewestBirths.
inline constexpr double kGrowth = 0.4;
inline constexpr int kFewestBirths = 4;
/// A round may pass the limit on the paths by this share, so that strong newcomers replace weak paths.
inline constexpr double kOvershoot = 0.1;
/// Peaks below this share of the highest may be its sidelobes, and wait for the next round.
inline constexpr float kSidelobeShare = 0.15f;
/// Gauss-Newton steps in each round. More gain less than the next round's births.
inline constexpr int kStepsPerRound = 2;
/// The longest step, in cells: further out the quadratic model of a main lobe fails.
inline constexpr double kLongestStep = 0.3;
/// Levenberg-Marquardt damping starts here, falls by kDampingFactor on success and rises twice as fast.
inline constexpr double kFirstDamping = 1e-2, kDampingFactor = 3;
/// The fit has settled when a step gains less than this for each path.
inline constexpr double kSettled = 0.1;
/// Panels whose disturbance is at least this white share one curvature, which halves the builder's time.
inline constexpr float kWhiteEnough = 0.6f;
/// A slot's level counts as this many gains when it is learned again, so that fading alone does not move it.
inline constexpr double kLevelInertia = 3;

// Interference.

/// Other senders are cancelled once a pass leaves this share of the last one's residual.
inline constexpr double kCancelled = 0.8;
/// Nulling by block is worth a second fit where whitening gains this much, in the geometric mean over the
/// slots.
inline constexpr double kInterferenceGain = 1.5;
/// The first fit then stops at so many paths, if they leave less of the user than this share of the noise. If
/// no number of paths does, there is no second fit.
inline constexpr int kDraftPaths = 20;
inline constexpr double kDraftResidue = 0.1;

// Checks on a sample of the slots.

/// So many slots are left out in turn for the quality figure, or tested for timing offsets.
inline constexpr int kSampleSlots = 14;
/// The search for the window and that test take as many slots as hold these samples, and at least four.
inline constexpr double kSearchedSamples = 1.5e6;
/// So many paths sketch a cell: for the warnings of the paper's builders, and in the search for faint delays.
inline constexpr int kSketchPaths = 8;
/// Profiles that differ by less than this share are as good as equal.
inline constexpr double kHarmlessMisfit = 0.05;
/// The Occam factor of a slot's offset, which a profile gives to about a third of its plausible range.
inline constexpr double kOffsetPrice = 1;

// The quality figure, calibrated on TR 38.901 channels.

/// A path whose evidence is below kNearThreshold stands for undetected ones worth kUndetected noise
/// variances.
inline constexpr double kNearThreshold = 100, kUndetected = 11;
/// After nulling by block the window holds more noise than harms the paths: only this share does.
inline constexpr double kNulledShare = 0.5;
/// One slot shows a cluster as one mixture of its rays. Other slots get this share of its decibels.
inline constexpr double kSingleSlotExponent = 0.62;

// Updates.

/// The memory weighs no more than this many slots, so that it follows a slow drift.
inline constexpr double kLongestMemory = 100;
/// Remembered gains have a prior this many times too wide, which only keeps coinciding paths apart.
inline constexpr float kWidening = 1e3f;
/// A change is considered once new slots leave this many times the expected error. Below that, a second set
/// of paths wins merely because the first was limited in number.
inline constexpr double kSurprise = 10;
/// Fewer slots than this cannot overturn a cell, nor be overturned: they may have had a wrong position.
inline constexpr int kWitnesses = 3;

}  // namespace ckmap::fitting
