// Queries on a time axis of T periods: disjoint sets of periods, each standing for its sum.
//
// Invariant: `labels` has T entries, each the set that a period belongs to, or −1 for none.
#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

#include "linalg/types.hpp"

namespace gammatwo {

using Indices = VectorOf<std::int64_t>;

inline bool all_within(const Indices& indices, Index least, Index end) {
  return (indices.array() >= least && indices.array() < end).all();
}

class PeriodSets {
 public:
  PeriodSets(Indices labels, Index count)
      : labels_(std::move(labels)), count_(checked_size(count, 0, "the number of sets")) {
    require(all_within(labels_, -1, count), "a period's label must be that of a set, or -1");
  }

  Index periods() const { return labels_.size(); }
  Index count() const { return count_; }
  Index label(Index period) const { return labels_(period); }

  // Tells whether the period is in another set than the one before it.
  bool changes_at(Index period) const { return period > 0 && label(period) != label(period - 1); }

  // Keeps the sets with these labels, numbered in this order.
  PeriodSets only(const std::vector<Index>& sets) const {
    Indices places = Indices::Constant(count_ + 1, -1);
    Index count = 0;
    for (const Index set : sets) places(set + 1) = count++;
    return {labels_.unaryExpr([&](std::int64_t label) { return places(label + 1); }), count};
  }

  // Keeps the sets from `first` on, but no more than `most` of them.
  PeriodSets slice(Index first, Index most) const {
    const Index count = std::min(most, count_ - first);
    const auto shifted = labels_.array() - first;
    return {(shifted >= 0 && shifted < count).select(shifted, -1), count};
  }

 private:
  Indices labels_;
  Index count_;
};

}  // namespace gammatwo
