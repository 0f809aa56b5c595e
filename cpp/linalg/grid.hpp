// Cells on a grid of any shape, in C order, and sums over boxes of them.
//
// With S the suffix sums of x along every axis, the sum of x over a box is a signed sum of S at
// the box's corners. Running prefix sums over those signed corners lays the box out on the cells.
#pragma once

#include <cstdint>
#include <vector>

#include "linalg/types.hpp"

namespace gammatwo {

struct Corner {
  Index cell;
  double weight;
};
using Corners = std::vector<Corner>;

class Grid {
 public:
  explicit Grid(std::vector<Index> shape) : shape_(std::move(shape)), strides_(shape_.size()) {
    require(axes() <= kMostAxes, "a grid may have at most 1024 axes");
    for (Index axis = axes() - 1; axis >= 0; --axis) {
      require(shape_[axis] > 0, "every axis must have at least one cell");
      require(shape_[axis] <= kLargestSize / cells_, "a grid may have at most 2**56 cells");
      strides_[axis] = cells_;
      cells_ *= shape_[axis];
    }
  }

  Index axes() const { return static_cast<Index>(shape_.size()); }
  Index cells() const { return cells_; }
  Index extent(Index axis) const { return shape_[axis]; }
  Index stride(Index axis) const { return strides_[axis]; }
  Index position(Index cell, Index axis) const { return cell / strides_[axis] % shape_[axis]; }
  bool operator==(const Grid& other) const { return shape_ == other.shape_; }

  void require_cells(const Corners& corners) const {
    for (const Corner& corner : corners) {
      require(0 <= corner.cell && corner.cell < cells_, "a corner must be a cell");
    }
  }

  // Returns the corners of the half-open box [lo, hi). Those past the last cell hold zero and are
  // dropped.
  void box_corners(const std::int64_t* lo, const std::int64_t* hi, Corners& corners) const {
    corners.assign(1, {0, 1.0});
    for (Index axis = 0; axis < axes(); ++axis) {
      require(0 <= lo[axis] && lo[axis] <= hi[axis] && hi[axis] <= shape_[axis],
              "a box must have 0 <= lo <= hi <= the size of each axis");
      if (lo[axis] == hi[axis]) corners.clear();
      const std::size_t count = corners.size();
      for (std::size_t i = 0; i < count; ++i) {
        const Corner corner = corners[i];
        corners[i].cell += lo[axis] * strides_[axis];
        if (hi[axis] < shape_[axis]) {
          corners.push_back({corner.cell + hi[axis] * strides_[axis], -corner.weight});
        }
      }
    }
  }

  // These work in place, along every axis. Each cell is `width` consecutive values.
  template <class Scalar>
  void suffix_sums(Scalar* values, Index width = 1) const {
    running_sums<-1>(values, 0, width);
  }
  template <class Scalar>
  void prefix_sums(Scalar* values) const {
    running_sums<1>(values, 0, 1);
  }

 private:
  static constexpr Index kMostAxes = 1024;  // sums recurse once for each

  // Finishes each slab while it is in cache, then adds its finished neighbour.
  template <int Direction, class Scalar>
  void running_sums(Scalar* values, Index axis, Index width) const {
    if (axis == axes()) return;
    const Index slab = strides_[axis] * width;
    if (slab == 1) {
      Scalar total = 0;
      for (Index step = 0; step < shape_[axis]; ++step) {
        Scalar& value = values[Direction > 0 ? step : shape_[axis] - 1 - step];
        value = total += value;
      }
      return;
    }
    for (Index step = 0; step < shape_[axis]; ++step) {
      Scalar* current = values + (Direction > 0 ? step : shape_[axis] - 1 - step) * slab;
      if (axis + 1 < axes()) running_sums<Direction>(current, axis + 1, width);
      if (step == 0) continue;
      const Scalar* finished = current - Direction * slab;
      for (Index i = 0; i < slab; ++i) current[i] += finished[i];
    }
  }

  std::vector<Index> shape_;
  std::vector<Index> strides_;
  Index cells_ = 1;
};

}  // namespace gammatwo
