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
  }

  const Grid& grid() const { return grid_; }

  double operator()(const Corners& corners) const {
    double total = 0;
    for (std::size_t i = 0; i < corners.size(); ++i) {
      const Corner& a = corners[i];
      double row = a.weight * diagonal_at(a.cell);
      for (std::size_t j = 0; j < i; ++j) {
        row += 2 * corners[j].weight * sums_(a.cell, corners[j].cell);
      }
      total += a.weight * row;
    }
    return std::max(total, 0.0);
  }

 private:
  double diagonal_at(Index cell) const { return sums_(cell, cell); }

  Grid grid_;
  Matrix sums_;
};

}  // namespace gammatwo
