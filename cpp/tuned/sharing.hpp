// One target variance, shared among the blocks of a table at the least total cost.
//
// Taking a component's variance from v down to t costs weight · (1/t − 1/v). At the optimum, every
// block that spends is left with a variance in proportion to the root of its weight.
#pragma once

#include "linalg/types.hpp"

namespace gammatwo {

// `variances` may be infinite, and `weights` are positive. For each block, a target. They sum to
// less than `target`, counting the variances of the blocks best left alone, which get infinity.
Vector share_target(const Vector& variances, const Vector& weights, double target);

}  // namespace gammatwo
