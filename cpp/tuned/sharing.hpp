// One target variance, shared among the blocks of a wide table at the least total cost.
//
// At the optimum, every block that spends removes variance at the same rate for its last unit.
#pragma once

#include <vector>

#include "tuned/step.hpp"

namespace gammatwo {

// `prices` weigh the blocks' costs. For each block, a target. They sum to less than `target`,
// counting the present variance of the blocks that are best left alone, which get infinity.
Vector share_target(const std::vector<CostCurve>& curves, const VectorView& prices, double target);

}  // namespace gammatwo
