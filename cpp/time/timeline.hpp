// One factorization over T periods, whose working size stays bounded however long it runs.
//
// Time is cut only where queries have cut it. A leaf is a stretch of periods with no cut inside,
// and each of the n cells is one leaf or several old ones merged.
//
// Invariant: every row measured since the last merge is constant on each cell, and P (n × n) is the
// covariance of the errors of the cells' least-squares sums.
//
// No later row can tell merged cells apart. So a merge eliminates variables: it keeps their
// Gaussian conditional on the merged sums, which nothing later changes. Any query on the leaves
// therefore still has its exact least-squares answer and variance.
//
// A timeline is immutable, and shares with its successors whatever a step leaves alone. Every index
// in it is checked when it is built.
#pragma once

#include <memory>
#include <vector>

#include "time/period_sets.hpp"

namespace gammatwo {

// Each stretch [start, end) becomes a cell, and its sum is measured alone at its scale. Stretches
// ascend, and each lies outside every cell or takes a part of one.
struct Refinement {
  Indices starts;
  Indices ends;
  Vector scales;
  double target;  // the variance that it was made for
};

// There are m cells in k groups, and no group is empty.
struct CellGroups {
  explicit CellGroups(Indices labels);

  // Adds up the rows (m × c) of each group, giving k × c.
  RowMatrix summed(const RowsView& rows) const;

  Indices of;      // m: the group of each cell
  Indices firsts;  // k: the first cell of each group
  Indices others;  // m − k: the cells that a merge eliminates
};

// A merge keeps this of the cells that it eliminates. With u the error of the groups' sums, theirs
// is slopes · u + e, where e is independent of u and of everything measured later.
struct Conditional {
  Indices parents;  // m: the group of the merge before that each cell lies in, or −1
  Indices starts;   // m: a period of each leaf that is merged here, and −1 for any other cell
  CellGroups groups;
  RowMatrix slopes;      // (m − k) × k
  RowMatrix covariance;  // (m − k) × (m − k), of e
};

struct Partition {
  Indices owners;   // T: the cell of each period, or −1
  Indices is_cut;   // T + 1: whether a leaf starts or ends there
  Indices starts;   // n: a period of each cell
  Indices volumes;  // n: the number of its leaves
  Indices parents;  // n: the group of the last merge that it lies in, or −1
};

class Timeline {
 public:
  using Conditionals = std::vector<std::shared_ptr<const Conditional>>;

  explicit Timeline(Index periods);

  // Rebuilds what the accessors returned.
  Timeline(Partition partition, RowMatrix covariance, Vector spend, Conditionals conditionals,
           double first_target);

  Index periods() const { return partition_->owners.size(); }
  Index cells() const { return spend_.size(); }
  const Partition& partition() const { return *partition_; }
  const RowMatrix& covariance() const { return covariance_; }
  const Vector& spend() const { return spend_; }  // the most on any period of each cell
  const Conditionals& conditionals() const { return conditionals_; }  // oldest first
  double first_target() const { return first_target_; }               // 0 while it is empty

  // Tells whether the sets change at this period, and it lies inside a leaf.
  bool is_new_cut(const PeriodSets& sets, Index period) const {
    return sets.changes_at(period) && partition_->is_cut(period) == 0 &&
           partition_->owners(period) >= 0;
  }

  // Returns the cell that each stretch is cut from, or −1. Throws if the step does not fit this
  // timeline.
  Indices hosts(const Refinement& step) const;

  // A stretch is known from its own measurement alone, and its host keeps the rest of the sum.
  Timeline refined(const Refinement& step) const;

  // P −= P rᵀ r P / (1 + r P rᵀ), for a row r with an entry for each cell.
  Timeline appended(const VectorView& row) const;

  // Each group becomes one cell. Nothing is measured.
  Timeline merged(CellGroups groups) const;

 private:
  Timeline() = default;

  std::shared_ptr<const Partition> partition_;
  RowMatrix covariance_;
  Vector spend_;
  Conditionals conditionals_;
  double first_target_ = 0;
};

}  // namespace gammatwo
