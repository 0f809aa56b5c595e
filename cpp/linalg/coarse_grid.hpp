// The coarsest grid on whose cells some queries are all constant, and vectors that are too.
// A coarse cell is a box of fine ones.
#pragma once

#include <memory>
#include <vector>

#include "linalg/grid.hpp"

namespace gammatwo {

class CoarseGrid {
 public:
  using Starts = std::vector<std::vector<Index>>;  // of the coarse cells, on each axis

  CoarseGrid(const Grid& fine, const std::vector<const Corners*>& queries);

  const Grid& fine() const { return fine_; }
  const Grid& grid() const { return coarse_; }
  bool is_coarser() const { return coarse_.cells() < fine_.cells(); }
  const std::vector<Index>& starts(Index axis) const { return starts_[axis]; }
  Index end(Index axis, std::size_t place) const {
    return place + 1 < starts_[axis].size() ? starts_[axis][place + 1] : fine_.extent(axis);
  }

  // These tell whether the query is constant on each coarse cell, and give a grid on which it is.
  bool holds(const Corners& corners) const;
  CoarseGrid refined(const Corners& query) const;
  bool refines(const CoarseGrid& other) const;

  // Returns a query that it holds, on the coarse cells.
  Corners moved(const Corners& corners) const;

  // These give each coarse cell's number of fine cells, and the first of them.
  const Vector& volumes() const { return volumes_; }
  std::vector<Index> firsts() const;

  // Returns the coarse cell that holds each fine one, or each cell of a grid that refines this.
  std::vector<Index> owners() const;
  std::vector<Index> owners_of(const CoarseGrid& finer) const;

  // Returns the sum over each coarse cell, from the suffix sums of a fine vector.
  template <class Scalar>
  std::vector<Scalar> sums(const std::vector<Scalar>& suffix_sums) const;

 private:
  CoarseGrid(Grid fine, Starts starts);
  std::vector<Index> owners(const Starts& positions) const;

  Grid fine_;
  Starts starts_;
  Grid coarse_;
  Vector volumes_;
};

template <class List>
List gathered(const List& values, const std::vector<Index>& places) {
  List result(places.size());
  auto next = result.begin();
  for (const Index place : places) *next++ = values[place];
  return result;
}

template <class Scalar>
std::vector<Scalar> CoarseGrid::sums(const std::vector<Scalar>& suffix_sums) const {
  require_size(static_cast<Index>(suffix_sums.size()), fine_.cells(), "the summed vector");
  std::vector<Scalar> sums = gathered(suffix_sums, firsts());
  for (Index axis = 0; axis < coarse_.axes(); ++axis) {
    const Index stride = coarse_.stride(axis), slab = stride * coarse_.extent(axis);
    for (Index first = 0; first < coarse_.cells(); first += slab) {
      for (Index i = first; i < first + slab - stride; ++i) sums[i] -= sums[i + stride];
    }
  }
  return sums;
}

struct CoarseVector {
  std::shared_ptr<const CoarseGrid> grid;
  Vector values;

  Vector on(const CoarseGrid& finer) const;
  Vector laid_out() const;
};

}  // namespace gammatwo
