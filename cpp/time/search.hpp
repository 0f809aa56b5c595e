// The steps that bring s sets of periods on a timeline to a target variance.
//
// The sets are first made unions of leaves by a refinement. Each that still misses the target gets
// one row, and old cells are merged when there are too many. Every scale and every entry of a row
// is a multiple of the noise's grid, so what is measured is exactly what was planned.
//
// Any such steps are valid: the search affects only the cost, and it never sees the data.
#pragma once

#include <optional>
#include <variant>

#include "time/row.hpp"

namespace gammatwo {

struct MergeRule {
  Index cells_kept;    // cells are merged past this many when time moves on
  Index recent_cells;  // this many of the latest are left alone
};

struct TimelinePlan {
  std::vector<std::variant<Refinement, Vector, CellGroups>> steps;  // a vector is a row
  Vector cost;  // T. It may pass the headroom, if nothing that was found fits
};

// Gives nothing if the timeline does not suit the sets. An empty timeline suits any.
std::optional<TimelinePlan> plan_steps(Timeline line, const PeriodSets& sets, double target,
                                       const Headroom& room, MergeRule rule);

}  // namespace gammatwo
