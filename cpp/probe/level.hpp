// Tells which x86-64 level the CPU and the operating system both support.
#pragma once

#include <array>
#include <cstdint>
#include <initializer_list>

#if defined(__x86_64__)
#include <cpuid.h>
#elif defined(_M_X64)
#include <intrin.h>
#endif

namespace ckmap::probe {

#if defined(__x86_64__) || defined(_M_X64)

struct Registers {
  std::uint32_t eax, ebx, ecx, edx;
};

inline Registers cpuid(std::uint32_t leaf) {
#if defined(__x86_64__)
  Registers result{};
  __cpuid_count(leaf, 0, result.eax, result.ebx, result.ecx, result.edx);
  return result;
#else
  std::array<int, 4> values{};
  __cpuidex(values.data(), static_cast<int>(leaf), 0);
  return {std::uint32_t(values[0]), std::uint32_t(values[1]), std::uint32_t(values[2]),
          std::uint32_t(values[3])};
#endif
}

// XCR0: the register sets that the operating system saves on a context switch.
inline std::uint32_t saved_register_sets() {
#if defined(__x86_64__)
  std::uint32_t low = 0, high = 0;
  __asm__ volatile("xgetbv" : "=a"(low), "=d"(high) : "c"(0));
  return low;
#else
  return static_cast<std::uint32_t>(_xgetbv(0));
#endif
}

inline bool has_bits(std::uint32_t value, std::initializer_list<int> bits) {
  for (const int bit : bits) {
    if (((value >> bit) & 1U) == 0) return false;
  }
  return true;
}

inline int highest_level() {
  if (cpuid(0).eax < 7 || cpuid(0x80000000).eax < 0x80000001) return 1;
  // SSE3, SSSE3, FMA, CMPXCHG16B, SSE4.1, SSE4.2, MOVBE, POPCNT, OSXSAVE, AVX, F16C
  if (!has_bits(cpuid(1).ecx, {0, 9, 12, 13, 19, 20, 22, 23, 27, 28, 29})) return 1;
  if (!has_bits(cpuid(0x80000001).ecx, {0, 5})) return 1;       // LAHF, LZCNT
  if (!has_bits(cpuid(7).ebx, {3, 5, 8})) return 1;             // BMI1, AVX2, BMI2
  if (!has_bits(saved_register_sets(), {1, 2})) return 1;       // XMM, YMM
  if (!has_bits(cpuid(7).ebx, {16, 17, 28, 30, 31})) return 3;  // AVX-512 F, DQ, CD, BW, VL
  return has_bits(saved_register_sets(), {5, 6, 7}) ? 4 : 3;    // mask registers, ZMM
}

#else

inline int highest_level() { return 1; }

#endif

}  // namespace ckmap::probe
