// How a step moves the least-squares estimates of a timeline's cells.
//
// The estimates x are n × c, with a column for each of c copies that share the timeline. Noise has
// variance 1 on each noisy value. No output aliases an input.
#pragma once

#include <utility>

#include "time/timeline.hpp"

namespace gammatwo {

// `noisy` has a row for each stretch. The new cell gets noisy / scale, which its host gives up.
RowMatrix estimates_after_refinement(const Timeline& before, const RowsView& x,
                                     const Refinement& step, const RowsView& noisy);

// Makes the Kalman update x += P rᵀ (y − r x) / (1 + r P rᵀ), with c noisy values y.
RowMatrix estimates_after_row(const Timeline& before, const RowsView& x, const VectorView& row,
                              const VectorView& noisy);

// `after` has just been merged. Gives the estimates of its newest conditional's residual, which
// never change again, and then those of the merged cells.
std::pair<RowMatrix, RowMatrix> estimates_after_merge(const Timeline& after, const RowsView& x);

}  // namespace gammatwo
