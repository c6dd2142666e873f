// Long loops in pieces that stay in the cache, and that a Team's threads can share. The pieces depend on the
// sizes alone and their results are combined in order, so the number of threads changes no bit.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <utility>
#include <vector>

#include "ckmap/matrix.hpp"

namespace ckmap {

struct Range {
  int size() const { return end - begin; }

  int begin, end;
};

/// Calls call(context, index) for each index below `count`, and throws the error of the lowest that has one.
void share_out(int count, void (*call)(const void* context, int index), const void* context);

/// Calls work(index) for each index below `count`, in any order and on any of the team's threads. So `work`
/// must not name a thread_local of its caller. Loops inside it stay on their thread.
template <class Work>
void for_each_index(int count, const Work& work) {
  if (count == 1) return work(0);
  share_out(
      count, [](const void* context, int index) { (*static_cast<const Work*>(context))(index); }, &work);
}

/// One range of rows or an even number of them, each of about 48 kB if a row has `floats`.
class Pieces {
 public:
  Pieces(int rows, std::ptrdiff_t floats, int most = 1 << 20)
      : rows_(rows),
        count_(static_cast<int>(std::clamp<std::ptrdiff_t>(
            rows * std::min(floats, kFloats / kFewestRows) / kFloats / 2 * 2, 1, most))) {}
  explicit Pieces(const Matrix& matrix) : Pieces(matrix.rows(), matrix.row_stride()) {}

  int count() const { return count_; }
  Range operator[](int index) const { return {start(index), index + 1 < count_ ? start(index + 1) : rows_}; }

 private:
  static constexpr std::ptrdiff_t kFloats = 12288, kFewestRows = 48;

  int start(int index) const {
    return index == 0 ? 0 : static_cast<int>(std::int64_t{rows_} * index / count_ / 4 * 4);
  }

  int rows_, count_;
};

/// Calls work(range) for each piece, as for_each_index does.
template <class Work>
void for_each_piece(const Pieces& pieces, const Work& work) {
  for_each_index(pieces.count(), [&](int index) { work(pieces[index]); });
}

/// So many partial sums keep several threads busy, and are still quickly added up.
inline constexpr int kMostPartialSums = 8;

/// The sum of part(range) over pieces of the rows, where add(term, total) adds to the total.
template <class Part, class Add>
auto sum_of_pieces(int rows, std::ptrdiff_t floats, const Part& part, const Add& add) {
  const Pieces pieces(rows, floats, kMostPartialSums);
  if (pieces.count() == 1) return part(pieces[0]);
  std::vector<decltype(part(Range{}))> terms(pieces.count());
  for_each_index(pieces.count(), [&](int index) { terms[index] = part(pieces[index]); });
  for (int index = 1; index < pieces.count(); ++index) add(terms[index], terms[0]);
  return std::move(terms[0]);
}

inline void add_entries(const std::vector<float>& term, std::vector<float>& total) {
  for (std::size_t i = 0; i < total.size(); ++i) total[i] += term[i];
}

}  // namespace ckmap
