// Each thread has a share of a loop's indices, which keeps the same rows in the same cache from loop to loop.
// It takes them from the front, and then the others' from the back, so that nobody waits for a late helper.
// There is no lock that a fork could leave held.
#include "ckmap/team.hpp"

#include <atomic>
#include <chrono>
#include <exception>
#include <optional>
#include <stdexcept>
#include <thread>

#include "linalg/pieces.hpp"

#if __has_include(<unistd.h>)
#include <unistd.h>
#endif

namespace ckmap {
namespace {

thread_local Team::Crew* idle_crew = nullptr;  // this thread's, unless that is at work

long process_id() {
#if __has_include(<unistd.h>)
  return getpid();
#else
  return 0;
#endif
}

}  // namespace

// The indices that are left to one thread. Each has a cache line to itself.
class alignas(64) LoopShare {
 public:
  void assign(std::uint64_t begin, std::uint64_t end) { bounds_ = begin << 32 | end; }

  std::optional<int> take(bool first) {
    for (std::uint64_t seen = bounds_;;) {
      const auto begin = static_cast<int>(seen >> 32), end = static_cast<int>(seen & 0xffffffff);
      if (begin == end) return {};
      if (bounds_.compare_exchange_weak(seen, first ? seen + (std::uint64_t{1} << 32) : seen - 1))
        return first ? begin : end - 1;
    }
  }

 private:
  std::atomic<std::uint64_t> bounds_ = 0;
};

class Team::Crew {
 public:
  explicit Crew(int threads) : shares_(threads) {}

  // Fewer pieces than this take less time than starting a thread.
  bool repays(int count) const { return count >= kMostPartialSums || (count > 1 && process_); }
  bool is_orphaned() const { return process_ && *process_ != process_id(); }

  void run(int count, void (*call)(const void*, int), const void* context) {
    call_ = call, context_ = context, unfinished_ = count;
    errors_.assign(count, nullptr);
    const std::size_t threads = shares_.size();
    for (std::size_t t = 0; t < threads; ++t)
      shares_[t].assign(count * t / threads, count * (t + 1) / threads);
    ++loop_;
    process_ ? loop_.notify_all() : start_helpers();
    work(0);
    while (unfinished_ > 0) std::this_thread::yield();
    for (const std::exception_ptr& error : errors_)
      if (error) std::rethrow_exception(error);
  }

  ~Crew() {
    dismissed_ = true;
    ++loop_;
    loop_.notify_all();
    for (std::thread& helper : helpers_) helper.join();
  }

 private:
  void start_helpers() {
    process_ = process_id();
    try {
      for (std::size_t t = 1; t < shares_.size(); ++t) helpers_.emplace_back([this, t] { help(t); });
    } catch (const std::exception&) {
      // The threads that exist take over the shares of those that the system refused.
    }
  }

  // The loop is read only once an index has been taken, which keeps its caller waiting.
  void work(std::size_t own) {
    int done = 0;
    for (std::size_t step = 0; step < shares_.size(); ++step) {
      for (; const auto index = shares_[(own + step) % shares_.size()].take(step == 0); ++done) {
        try {
          call_(context_, *index);
        } catch (...) {
          errors_[*index] = std::current_exception();
        }
      }
    }
    unfinished_ -= done;
  }

  // Waking a thread takes longer than most gaps between a slot's loops.
  void help(std::size_t own) {
    using Clock = std::chrono::steady_clock;
    constexpr std::chrono::microseconds kPolling(400);
    for (int seen = loop_; !dismissed_; seen = loop_) {
      work(own);
      for (const auto until = Clock::now() + kPolling; loop_ == seen && Clock::now() < until;)
        std::this_thread::yield();
      loop_.wait(seen);
    }
  }

  std::vector<LoopShare> shares_;
  std::vector<std::thread> helpers_;
  std::optional<long> process_;  // in which the helpers were started
  std::atomic<int> loop_ = 0, unfinished_ = 0;
  std::atomic<bool> dismissed_ = false;
  void (*call_)(const void*, int) = nullptr;
  const void* context_ = nullptr;
  std::vector<std::exception_ptr> errors_;  // per index
};

Team::Team(int threads) : outer_(idle_crew) {
  if (threads < 1 || threads > 1024) throw std::invalid_argument("threads: expected 1 to 1024");
  if (threads > 1) crew_ = std::make_unique<Crew>(threads);
  idle_crew = crew_.get();
}

Team::~Team() {
  idle_crew = outer_;
  // A fork copies no helper, so there is none to wait for.
  if (crew_ && crew_->is_orphaned()) static_cast<void>(crew_.release());
}

void share_out(int count, void (*call)(const void*, int), const void* context) {
  if (!idle_crew || !idle_crew->repays(count)) {
    for (int index = 0; index < count; ++index) call(context, index);
    return;
  }
  struct Busy {
    ~Busy() { idle_crew = crew; }
    Team::Crew* crew;
  } const busy{std::exchange(idle_crew, nullptr)};
  busy.crew->run(count, call, context);
}

}  // namespace ckmap
