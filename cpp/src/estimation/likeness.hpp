// How alike a slot's signature is to those of many cells, which are stored in a byte for each entry.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

namespace ckmap {

/// sums[c] = the sum over e of signature[e] * codes[e * stride + c]. Rows with a zero weight, which most are,
/// are not read.
void likeness(std::span<const float> signature, const std::uint8_t* codes, std::ptrdiff_t stride,
              std::span<float> sums);

}  // namespace ckmap
