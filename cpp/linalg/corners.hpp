// Queries as signed corners: q is the prefix sum, along every axis, of its corners' weights.
// A range has two corners and a box 2ᵈ, however many cells they cover. Any vector has at most N.
#pragma once

#include <vector>

#include "linalg/grid.hpp"

namespace gammatwo {

struct CornerList {
  Grid grid;
  std::vector<Corners> queries;

  Index size() const { return static_cast<Index>(queries.size()); }
  bool is_zero(Index query) const { return queries[query].empty(); }
};

Corners corners_of(const Grid& grid, Vector cells);
Vector laid_out(const Grid& grid, const Corners& corners);

// Adds up the weights on each cell, and drops the sums that are only rounding error.
void merge(Corners& corners);

struct Norms {
  double square;   // ‖q‖₂²
  double largest;  // ‖q‖∞
};
Norms norms_of(const Grid& grid, const Corners& corners);

}  // namespace gammatwo
