// lm:net_universe: for any number of rows of shatter exponent d, R is I over R' with
// ‖R'‖_F² ≤ N / log₂(4N), and ‖ℓ‖² = O(N^{1−1/d} log^{2/d} N).
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>

#include "paper/layered_net.hpp"

namespace gammatwo {

inline NetDesign net_for_universe(Index columns, double d) {
  const auto n = static_cast<double>(columns);
  const double log_n = std::max(std::log2(n), 1.0);
  const auto depth = static_cast<int>(std::floor((std::log2(n) - 2 * std::log2(log_n)) / d));  // h
  NetDesign design{{}, n / std::log2(4 * n), true};
  for (int i = 1; i <= depth; ++i) {
    // εᵢ = N^{(d−1)/2d} log^{0.5}(4N) / ((1 + h − i)^{1.5} log^{1−1/d} N)
    design.weights.push_back(std::pow(n, (d - 1) / (2 * d)) * std::sqrt(std::log2(4 * n)) /
                             (std::pow(1 + depth - i, 1.5) * std::pow(log_n, 1 - 1 / d)));
  }
  return fitted(design, columns, d, std::numeric_limits<double>::max());
}

}  // namespace gammatwo
