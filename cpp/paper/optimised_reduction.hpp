// The proof of thm:fact-vcdim: the zones' constants for the net of lm:net_universe.
//
// With K = ⌊log₂ N⌋, an instance of 2ᵏ columns is scaled by βₖ = (1 + K − k)^{1.5}. Zone ζ has only
// instances with k ≤ K − ζ, each column is in at most one of each size, and so the sums below are
// bounded by constants. Deletions are not rescaled, and pass the identity rows by.
#pragma once

#include <cmath>

#include "paper/zones.hpp"

namespace gammatwo {

inline Reduction optimised_reduction(Index columns) {
  const int top = std::ilogb(columns);
  Reduction reduction{[top](int k) { return std::pow(1 + top - k, 1.5); }, {}, 1, 0};
  double column_bound = 0;
  for (int zone = 0; zone <= top; ++zone) {
    double identity = 0;  // a column's squared norm in the identity rows
    double average = 0;   // and on average in the others: each instance keeps it to 1/log₂(4·2ᵏ)
    for (int k = 0; k <= top - zone; ++k) {
      identity += 1 / square(reduction.instance_scale(k));
      average += 1 / square(reduction.instance_scale(k)) / (k + 2);
    }
    reduction.kick_above.push_back(2 * average);
    column_bound += identity + 2 * average * std::log2(4 * columns);
  }
  reduction.final_scale = std::sqrt(column_bound);
  return reduction;
}

}  // namespace gammatwo
