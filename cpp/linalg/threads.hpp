// Splitting one large kernel over threads. They last for that call alone, so a fork is safe.
#pragma once

#include <algorithm>
#include <atomic>
#include <future>
#include <vector>

#include "linalg/types.hpp"

namespace gammatwo {

inline std::atomic<int> thread_limit{1};

inline thread_local bool is_in_parallel = false;  // then a kernel within is not split again

// Returns how many threads are worth starting for this many multiplications.
inline int threads_for(double work) {
  constexpr double kWorkPerThread = 1e6;
  if (is_in_parallel) return 1;
  return static_cast<int>(std::clamp<double>(work / kWorkPerThread, 1, thread_limit));
}

// Runs work(0), ..., work(count − 1) at once.
template <class Work>
void in_parallel(int count, const Work& work) {
  if (count == 1) return work(0);
  const auto marked = [&](int part) {
    struct Mark {
      Mark() { is_in_parallel = true; }
      ~Mark() { is_in_parallel = false; }
    } const mark;
    work(part);
  };
  std::vector<std::future<void>> others;
  for (int part = 1; part < count; ++part) {
    others.push_back(std::async(std::launch::async, marked, part));
  }
  marked(0);
  for (std::future<void>& other : others) other.get();
}

}  // namespace gammatwo
