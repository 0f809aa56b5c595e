// Discrepancy by trying every signing. Q is m × n, and the caller bounds the work.
#pragma once

#include "linalg/types.hpp"

namespace gammatwo {

// Returns min ‖Q x‖∞ over signs x, in m · 2ⁿ⁻¹ steps. It stops at any value up to `good_enough`.
double least_imbalance(const Matrix& q, double good_enough);

// Returns the largest of those over sets of at most `most_columns` columns.
double hereditary_discrepancy(const Matrix& q, Index most_columns);

}  // namespace gammatwo
