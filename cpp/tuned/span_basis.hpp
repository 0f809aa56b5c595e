// An orthonormal basis of the span of k independent queries, the pivots, on a grid of N cells.
//
// Invariant: C Cᵀ is the pivots' Gram matrix, with C lower triangular, so the basis is the rows of
// C⁻¹ · pivots. The vector with `coordinates` x has `coefficients` C⁻ᵀx over the pivots.
// Copies share the pivots, which are never written.
#pragma once

#include <memory>
#include <vector>

#include "linalg/coarse_grid.hpp"
#include "linalg/corners.hpp"

namespace gammatwo {

struct Projection {
  Vector coordinates;
  double norm2;
  double outside;  // the squared distance from the span
};

class SpanBasis {
 public:
  // `factor` is the lower triangle of C, row after row.
  SpanBasis(const CornerList& pivots, const VectorView& factor);

  const Grid& grid() const { return grid_; }
  Index size() const { return static_cast<Index>(pivots_.size()); }
  std::vector<const Corners*> pivots() const;
  const Vector& factor_row(Index pivot) const { return pivots_[pivot]->factor_row; }

  // These give the coarsest grid that tells the pivots apart, and the pivots on it.
  const std::shared_ptr<const CoarseGrid>& coarse() const { return coarse_; }
  std::vector<const Corners*> coarse_pivots() const;

  Projection project(const Corners& query) const;

  // Returns a row of coordinates for each of `count` queries, and their squared distances from the
  // span.
  std::pair<RowMatrix, Vector> project(const Corners* queries, Index count) const;

  // Tells whether the query is clearly independent of the pivots, and there is room for it.
  bool admits(const Corners& query, const Projection& projection) const;

  // `factor_row` is the query's coordinates, then its distance from the span.
  void add(Corners query, Vector factor_row);

  Vector coefficients(Vector x) const;  // from coordinates
  Vector from_coefficients(const Vector& coefficients) const;
  Vector from_inner_products(Vector x) const;  // with the pivots

 private:
  struct Pivot {
    Corners corners;
    std::vector<std::int32_t> depths;  // for each corner and axis, the cells from it to the end
    Vector factor_row;
  };

  void push(Corners query, Vector factor_row);
  void move_to(CoarseGrid grid);
  std::vector<std::int32_t> depths_of(const Corners& query) const;
  double inner_products(const Corners& query, double* products) const;  // returns ‖q‖²

  Grid grid_;
  std::vector<std::shared_ptr<const Pivot>> pivots_;
  Index corner_count_ = 0;
  std::shared_ptr<const CoarseGrid> coarse_;
  std::vector<std::shared_ptr<const Corners>> moved_;  // empty unless the coarse grid is coarser
};

// Returns Σ coefficientsᵢ · queriesᵢ on the cells. Plain loops, so it rounds alike on every
// processor.
Vector combination(const Grid& grid, const std::vector<const Corners*>& queries,
                   const Vector& coefficients);

// Returns the inner product of each query with a vector on the cells.
Vector inner_products(const Grid& grid, const std::vector<const Corners*>& queries, Vector cells);

}  // namespace gammatwo
