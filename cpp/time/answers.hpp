// The least-squares answers of queries on a timeline, with their variances and covariances.
//
// With M merges so far, the error of a query is a sum over M + 1 independent stages: the residual e
// of each merge's conditional, and last the error of the cells. So with W the s queries' weights on
// a stage, C its covariance and x its estimates, answers are Σ W x and covariances are Σ W C Wᵀ.
//
// Only a set that is a union of leaves has an answer.
#pragma once

#include "time/timeline.hpp"

namespace gammatwo {

struct StageWeights {
  std::size_t stage;
  RowMatrix weights;  // s × the size of the stage
};

// Lists the stages that bear on the sets, in order. The cells' stage is always there, and is last.
std::vector<StageWeights> stage_weights(const Timeline& line, const PeriodSets& sets);

// Returns the diagonal of W C Wᵀ.
Vector stage_variances(const Timeline& line, const StageWeights& stage);

// A set that has no answer gets an infinite variance.
Vector set_variances(const Timeline& line, const PeriodSets& sets);

// The result has a row for each of `ours` and a column for each of `theirs`.
RowMatrix set_covariances(const Timeline& line, const PeriodSets& ours, const PeriodSets& theirs);

// `estimates` has a matrix for each stage, with a column for each of c copies. Gives s × c.
RowMatrix set_sums(const Timeline& line, const PeriodSets& sets,
                   const std::vector<Eigen::Map<const RowMatrix>>& estimates);

}  // namespace gammatwo
