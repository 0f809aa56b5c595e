// Summed-area tables: q·x and q P qᵀ from the corners of q alone, whatever the number of cells.
#pragma once

#include <memory>
#include <vector>

#include "linalg/coarse_grid.hpp"

namespace gammatwo {

// Boxes are half-open, each with an entry for every axis in `lo` and in `hi`.
struct Boxes {
  const std::int64_t* lo;
  const std::int64_t* hi;
  Index count;
};

// x is a fine vector, which copies share, plus a coarse one. The sums have extended precision, so
// that one huge cell does not drown its small neighbours.
class SummedVector {
 public:
  SummedVector(Grid grid, const VectorView& x);

  const Grid& grid() const { return grid_; }
  Vector added() const { return added_.grid ? added_.laid_out() : Vector::Zero(grid_.cells()); }

  double operator()(const Corners& corners) const;
  Vector operator()(const Boxes& boxes) const;
  double range(Index lo, Index hi) const;  // on one axis, with 0 ≤ lo ≤ hi ≤ cells

  // The grid must refine that of every coarse vector added so far.
  double dot(const CoarseVector& row) const;
  SummedVector plus(CoarseVector more) const;
  long double from(Index cell) const;  // the sum from it onwards, along every axis

 private:
  long double added_from(Index cell, Index axis, Index coarse_cell) const;

  Grid grid_;
  std::shared_ptr<const std::vector<long double>> sums_;
  CoarseVector added_;
  std::vector<long double> added_sums_;
};

class SummedMatrix {
 public:
  // `p` is symmetric, cells × cells.
  SummedMatrix(Grid grid, Matrix p);

  const Grid& grid() const { return grid_; }

  double operator()(const Corners& corners) const;
  Vector operator()(const Boxes& boxes) const;
  double range(Index lo, Index hi) const;

  // Writes the value and std of each range on one axis, in one pass. It stops, and gives false, at
  // a range that is not valid or whose variance is above the target.
  bool answer_ranges(const SummedVector& x, const Boxes& ranges, double target, double* values,
                     double* stds) const;

 private:
  Grid grid_;
  Matrix sums_;
  Vector diagonal_;  // kept apart, where it stays in cache
};

}  // namespace gammatwo
