// Freed storage waits in lists by size. The system's allocator is slow to align, and hands large blocks back
// to the kernel, which then has to fault them in again for the next slot.
#include <array>
#include <bit>
#include <cstring>
#include <new>
#include <utility>

#include "ckmap/matrix.hpp"

namespace ckmap::workspace {
namespace {

constexpr std::align_val_t kAlignment{Matrix::kPadding * sizeof(float)};
constexpr std::size_t kSmallest = 256, kMostKept = std::size_t{64} << 20;

// Four sizes to an octave, so that at most a fifth of a block is unused.
struct SizeClass {
  explicit SizeClass(std::size_t wanted) {
    const std::size_t last = std::max(wanted, kSmallest) - 1;
    const auto shift = static_cast<std::size_t>(std::bit_width(last)) - 3;
    index = 4 * shift + (last >> shift) % 4;
    bytes = ((last >> shift) + 1) << shift;
  }
  std::size_t index, bytes;
};

// Plain data, which stays valid while the thread's other objects are destroyed.
struct Shelves {
  std::array<void*, 256> first;  // each free block begins with the address of the next
  std::array<std::size_t, 256> lent;
  std::size_t kept;
  bool closed;
};
thread_local Shelves shelves;

struct Closer {
  ~Closer() {
    shelves.closed = true;
    for (void*& block : shelves.first)
      while (block) ::operator delete(std::exchange(block, *static_cast<void**>(block)), kAlignment);
  }
};

}  // namespace

void* take(std::size_t bytes) {
#ifdef __SANITIZE_ADDRESS__
  // The sanitizer sees each block's true end and life, and an entry that was never written is NaN.
  return std::memset(::operator new(bytes, kAlignment), 0xff, bytes);
#endif
  const SizeClass size(bytes);
  void*& block = shelves.first[size.index];
  ++shelves.lent[size.index];
  if (!block) return ::operator new(size.bytes, kAlignment);
  shelves.kept -= size.bytes;
  return std::exchange(block, *static_cast<void**>(block));
}

void give_back(void* storage, std::size_t bytes) noexcept {
#ifdef __SANITIZE_ADDRESS__
  return ::operator delete(storage, kAlignment);
#endif
  const SizeClass size(bytes);
  Shelves& own = shelves;
  // What another thread took would only pile up here.
  if (own.lent[size.index] == 0) return ::operator delete(storage, kAlignment);
  --own.lent[size.index];
  if (own.closed || own.kept + size.bytes > kMostKept) return ::operator delete(storage, kAlignment);
  if (own.kept == 0) thread_local Closer closer;
  own.kept += size.bytes;
  *static_cast<void**>(storage) = std::exchange(own.first[size.index], storage);
}

}  // namespace ckmap::workspace
