// lm:net_queries: for at most m rows of shatter exponent d, ‖R‖_F² ≤ N and ‖ℓ‖² = O(m^{1−1/d}).
#pragma once

#include <algorithm>
#include <cmath>

#include "paper/layered_net.hpp"

namespace gammatwo {

inline NetDesign net_for_queries(Index columns, double d, double m) {
  const int depth = std::max(1, static_cast<int>(std::ceil(std::log2(columns))));  // h
  const double fullest = std::ceil(std::log2(m) / d);                              // h*
  NetDesign design{{}, static_cast<double>(columns), false};
  for (int i = 1; i <= depth; ++i) {
    // εᵢ = m^{(d−1)/2d} (1 + |h* − i|)^{−1.5}
    design.weights.push_back(std::pow(m, (d - 1) / (2 * d)) *
                             std::pow(1 + std::abs(fullest - i), -1.5));
  }
  return fitted(design, columns, d, m);
}

}  // namespace gammatwo
