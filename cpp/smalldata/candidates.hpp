// The median mechanism's candidates: every dataset of 1 to s rows over N cells.
//
// The paper's candidates are tuples. A query cannot see their order, so each multiset is kept once,
// weighted by its number of orderings. A multiset is a smaller one plus a cell no lower than its
// last, so they form a tree, and a query's sum over one is its parent's plus one entry.
#pragma once

#include <cstdint>
#include <vector>

#include "linalg/types.hpp"

namespace gammatwo {

// Entries are from 0 to 2³⁰. With s ≤ 1024, different means of them are different doubles.
using IntegerQuery = Eigen::Ref<const VectorOf<std::int64_t>>;

struct Mean {
  std::int64_t sum;
  std::int64_t rows;

  double value() const { return static_cast<double>(sum) / static_cast<double>(rows); }
};

class Candidates {
 public:
  Candidates(Index cells, Index most_rows);

  double tuples() const;

  // Returns the least mean with at least half of the tuples at or below it. There must be a
  // candidate.
  Mean median(const IntegerQuery& q) const;

  // Keeps those strictly above `pivot`, or strictly below it.
  void keep(const IntegerQuery& q, Mean pivot, bool above);

 private:
  struct Node {
    std::int32_t parent;
    std::int32_t cell;
    std::int16_t rows;
    std::int16_t repeats;  // of `cell`
  };

  std::vector<std::int64_t> sums(const IntegerQuery& q) const;  // for each one alive

  Index cells_;
  std::vector<Node> nodes_;           // node 0 is the empty multiset
  std::vector<long double> weights_;  // exact up to 2⁶⁴ where long double has 64 bits
  std::vector<std::int32_t> alive_;
};

}  // namespace gammatwo
