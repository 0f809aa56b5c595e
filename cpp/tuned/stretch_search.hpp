// The row search on cells that each stand for a stretch of time, with P given in full.
//
// A row is constant on a stretch, so an entry costs in proportion to the stretch's volume v. In the
// coordinates x / √v that is the cell form's search, with P / √(v vᵀ) and the query q √v.
#pragma once

#include "linalg/types.hpp"

namespace gammatwo {

// Returns a multiple of the hedged row that takes q P qᵀ down to `aim`, which must be below it.
// `ridge` is the precision that a cell of volume 1 starts with, and every spend is positive.
Vector stretch_direction(const RowsView& covariance, const VectorView& q, const VectorView& spend,
                         const VectorView& volumes, double aim, double ridge);

}  // namespace gammatwo
