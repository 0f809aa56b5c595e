// Splitting one large kernel over threads. They last for that call alone, so a fork is safe.
#pragma once

#include <algorithm>
#include <atomic>
#include <future>
#include <vector>

#include "linalg/types.hpp"

namespace gammatwo {

inline std::atomic<int> thread_limit{1};

// How many threads are worth starting for this many multiplications.
inline int threads_for(double work) {
  constexpr double kWorkPerThread = 1e6;
  return static_cast<int>(std::clamp<double>(work / kWorkPerThread, 1, thread_limit));
}

// Runs work(0), ..., work(count − 1) at once.
template <class Work>
void in_parallel(int count, const Work& work) {
  std::vector<std::future<void>> others;
  for (int part = 1; part < count; ++part) {
    others.push_back(std::async(std::launch::async, work, part));
  }
  work(0);
  for (std::future<void>& other : others) other.get();
}

}  // namespace gammatwo
