// The row on a timeline's n cells that brings one set of periods to a target variance.
//
// A row reaches only the cells' stage, so with q the set's weights there, it must take q P qᵀ down
// to the target less the variance of the other stages. Its entries are multiples of the noise's
// grid, and it keeps within each period's headroom if a few tries find a way.
#pragma once

#include <optional>

#include "time/timeline.hpp"

namespace gammatwo {

// A new cell is measured with a precision of this share of 1 / target.
constexpr double kTimeRidgeShare = 0.17;

struct Headroom {
  Vector left;  // T: what each period may still be charged
  // Otherwise a row that keeps clear of a full period may cost no more than plain noise.
  bool is_wanted_at_any_price;
};

// The set is a union of leaves. The row is zero if the set meets the target already, and there is
// none if too much of its variance lies in merged cells.
std::optional<Vector> row_for(const Timeline& line, const PeriodSets& set, double target,
                              const Headroom& room);

}  // namespace gammatwo
