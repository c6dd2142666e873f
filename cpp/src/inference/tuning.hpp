// Every tuned constant of the default estimator. All are ratios: scaling the input scales the output.
#pragma once

namespace ckmap::tuning {

// Decisions.

/// The log-evidence that a hypothesis needs to displace a simpler one: odds of 150 to 1.
inline constexpr double kDecisive = 5;
/// Another pass is made while the last one moved the estimate by more than this share of its error...
inline constexpr double kSettled = 0.3;
/// ...unless the error is already this share of the channel's power, where a receiver gains little from it.
inline constexpr double kGoodEnough = 5e-3;
/// That takes one pass, if the interference is less than this many times the noise.
inline constexpr double kStrongInterference = 25;
inline constexpr int kMostPasses = 20;
/// What lies this far below the error or the disturbance is not worth its cost: a mode of the fading, or a
/// share of a shape.
inline constexpr float kFaint = 0.1f;
/// A cell does not describe a slot if its paths leave this share of the channel, plus so many times the share
/// that the map expects. It is a matter of size, not of evidence: at a high SINR any error is evident.
inline constexpr double kMismatch = 0.08, kExpectedShares = 5;

// The disturbance.

/// Elements in a block: a resource block of one symbol while the residual is rough, and then half of one.
inline constexpr int kBlockElements = 12;
/// A block's interference is measured on its own elements and this many on each side.
inline constexpr int kBlockMargin = 2;
/// Up to this many times the power of the band's quieter blocks is fading and chance.
inline constexpr float kLoudBlock = 2;
/// The most interfering directions in one block. Any others are left to the shape that the band shares.
inline constexpr int kMostDirections = 7;
/// That shape keeps the interference at this level over the noise, divided by the number of antennas, since
/// fewer gain less from the blocks. It keeps at least this share of it.
inline constexpr float kSharedLevel = 64, kSharedShare = 0.005f;
/// An array is small if the blocks' directions take this share of it.
inline constexpr double kCrowded = 0.25;
/// What a map misses lies at its paths' delays and angles, where it weighs like white noise of this many
/// times its power. No null is trusted below that, or else below this share of the disturbance.
inline constexpr float kMisfitGain = 50, kDeepestNull = 0.02f;
/// How much of a weak direction is dropped where the band as a whole holds only noise.
inline constexpr float kDenoising = 0.6f;
/// With so many samples for each antenna, the band shows every direction that a block could find. If those
/// are no more than kWidestSpan, and half of the array, the blocks look only there.
inline constexpr double kSamplesForSpan = 16;
inline constexpr int kWidestSpan = 16;

// The diffuse part. Delays are in bins of half the band's resolution.

/// Each path is blurred by this much, over a floor that reaches so far before it and twice as far after it.
inline constexpr float kDelayBlur = 0.6f, kDelayFloor = 1e-4f;
inline constexpr int kDelayReach = 3;
/// The same across the panel, in beamwidths.
inline constexpr float kAngleBlur = 0.3f, kAngleFloor = 0.04f;
/// The share of the channel that it starts from when the map does not say.
inline constexpr float kUnknownShare = 1e-2f;
/// Its prior counts as this many measured entries of each row and column, and is revised in so many rounds.
inline constexpr float kPriorEntries = 4;
inline constexpr int kVarianceRounds = 7;
/// Beside it lies a broad part, at the same delays but in all beams alike. This many times its power is
/// expected there: more behind a real radio, whose calibration is never exact. That counts as so many
/// entries.
inline constexpr float kBroadShare = 0.05f, kBroadShareOfARadio = 4;
inline constexpr float kBroadEntries = 6;
/// A first look for it takes half of the antennas, but no fewer than these.
inline constexpr int kFewestToLook = 16;
/// The first sidelobe of a band. Echoes this far below the strongest wait until that one has been removed.
inline constexpr float kSidelobe = 0.06f;
/// Two ports whose pilots agree this well, at some delay between them, cannot tell their echoes apart.
inline constexpr float kCoherent = 0.8f;
/// Channels have tails: an echo is as likely one step before the known delays as this many steps after them.
inline constexpr double kLateOverEarly = 3;

// Several cells as one prior.

/// No cell's paths are exact: each borrows this share of the others', and its log-evidence is divided so.
inline constexpr float kBorrowedShare = 0.05f;
inline constexpr double kComponentTemperature = 4;

// Parked users.

/// Two slots of unequal strength would pass for one pattern.
inline constexpr double kFewestToPark = 2.5;
/// Patterns gain little where more than this share of the power fades, and cost a few solves in each pass.
inline constexpr double kMostFading = 0.25;
/// The share is learned in at most so many rounds. Below the least, the patterns' own errors matter more.
inline constexpr int kParkingRounds = 12;
inline constexpr float kLeastFading = 1e-4f;
/// A slot weighs shares that lie about this factor apart. The survey's and a share of one have these chances.
inline constexpr double kFadingStep = 6, kStillParked = 0.75, kDrivenOff = 0.15;

// Motion and timing. Frequencies are in subcarrier spacings.

/// The largest Doppler shift, beyond which OFDM itself fails, and the typical one: 100 Hz at 30 kHz.
inline constexpr double kMostDoppler = 0.1, kTypicalDoppler = 1.0 / 300;
/// Lines of the Doppler spectrum to each resolution cell, and rounds for each symbol in which their powers
/// are learned: more symbols resolve sharper lines, which take longer to reach.
inline constexpr int kLinesPerCell = 16, kSpectrumRounds = 12, kMostSpectrumRounds = 72;
/// Timing offsets are searched this far either way, in seconds.
inline constexpr double kTimingRange = 1e-6;

// Without a map.

/// Paths that are fitted to one slot. More cost time and gain little beside the diffuse part.
inline constexpr int kPathsOfOneSlot = 30;
/// Each carries the slot's noise in three frequencies besides its gain.
inline constexpr double kSelfFittedCost = 3;
/// Rays too weak to be found are lost whole: on TR 38.901 channels, as much as the noise in so many gains.
inline constexpr double kUnseenGains = 100;

}  // namespace ckmap::tuning
