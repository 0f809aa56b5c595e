// Summed-area tables: q·x and q P qᵀ from the corners of q alone, whatever the number of cells.
#pragma once

#include <algorithm>
#include <vector>

#include "linalg/grid.hpp"

namespace gammatwo {

// Extended precision, so that one huge cell does not drown its small neighbours.
class SummedVector {
 public:
  SummedVector(Grid grid, const VectorView& x) : grid_(std::move(grid)), sums_(x.begin(), x.end()) {
    require_size(x.size(), grid_.cells(), "the summed vector");
    grid_.suffix_sums(sums_.data());
  }

  const Grid& grid() const { return grid_; }

  double operator()(const Corners& corners) const {
    long double total = 0;
    for (const Corner& corner : corners) total += corner.weight * sums_[corner.cell];
    return static_cast<double>(total);
  }

  // On a grid of one axis, with 0 ≤ lo < hi ≤ cells.
  double range(Index lo, Index hi) const {
    return static_cast<double>(sums_[lo] - (hi < grid_.cells() ? sums_[hi] : 0));
  }

 private:
  Grid grid_;
  std::vector<long double> sums_;
};

class SummedMatrix {
 public:
  // `p` is symmetric, cells × cells.
  SummedMatrix(Grid grid, Matrix p) : grid_(std::move(grid)), sums_(std::move(p)) {
    require_size(sums_.rows(), grid_.cells(), "a column of the summed matrix");
    for (Index j = 0; j < sums_.cols(); ++j) grid_.suffix_sums(sums_.col(j).data());
    grid_.suffix_sums(sums_.data(), sums_.rows());
    diagonal_ = sums_.diagonal();
  }

  const Grid& grid() const { return grid_; }

  double operator()(const Corners& corners) const {
    double total = 0;
    for (std::size_t i = 0; i < corners.size(); ++i) {
      const Corner& a = corners[i];
      double row = a.weight * diagonal_(a.cell);
      for (std::size_t j = 0; j < i; ++j) {
        row += 2 * corners[j].weight * sums_(a.cell, corners[j].cell);
      }
      total += a.weight * row;
    }
    return std::max(total, 0.0);
  }

  // On a grid of one axis, with 0 ≤ lo < hi ≤ cells.
  double range(Index lo, Index hi) const {
    if (hi == grid_.cells()) return diagonal_(lo);
    return std::max(diagonal_(lo) + (diagonal_(hi) - 2 * sums_(hi, lo)), 0.0);
  }

 private:
  Grid grid_;
  Matrix sums_;
  Vector diagonal_;  // kept apart, where it stays in cache
};

}  // namespace gammatwo
