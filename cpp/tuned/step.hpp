// One addition to R, worked out but not yet made, and the rules that both storage forms share.
#pragma once

#include "linalg/coarse_grid.hpp"
#include "linalg/inverse.hpp"

namespace gammatwo {

// A step is ridge · I, or one row, or in the span form a pivot, which adds nothing to R.
struct Step {
  double ridge = 0;
  std::shared_ptr<const CoarseGrid> grid;  // in the span form, that of the row and the gain
  Vector row;                              // on the cells
  Vector coefficients;                     // the row over the pivots, in the span form
  Corners pivot;                           // with its row of the Cholesky factor in `image`
  Vector gain;          // P rᵀ after the step: how an estimate moves with the row's innovation
  Vector image;         // P rᵀ before the step, in the form's own coordinates
  double leverage = 0;  // r P rᵀ before the step
  double peak = 0;      // the largest diagonal entry of X after the step
  double hardest = 0;   // H after the step
  double variance = 0;  // of the query after a row that the cell form proposed for it
};

// These constants differ between whole queries and the centred components of a table's.
struct Tuning {
  double cell_ridge_share;  // of the least demand, in the cell form's first ridge
  double surcharge;         // on the columns near the largest spend
  bool hedges_cost;         // whether a row is shaped as if it cost more; see RowSearch
};
constexpr Tuning kWholeQueries{0.17, 0.28, true};
// The ridge is partly wasted on a centred query, and the spend piles up on a range's ends.
constexpr Tuning kComponents{0.02, 1.0, false};

// A query asks X for a spend of ‖q‖∞² / target at least, and ‖q‖₂² / target at most.
struct Demand {
  double least;
  double most;
};

// Returns the ζ to have before looking for a row: `share` of the least demand at first. It stays
// above 1/500 of the largest spend, which bounds the condition number of X whatever the queries'
// scales.
double conditioning_ridge(double ridge, double peak, const Demand& demand, double share);

// This is the safety net. With H the largest `most` so far, rows may take a column's spend up to
// 2H; past that ζ is raised to H, which covers every such query. So no spend ever exceeds 3H.
inline bool rows_overspend(double peak, double ridge, double hardest) {
  return !(peak - ridge <= 2 * hardest);
}

// Returns the variance to aim at: under `target` by more than the rounding error in q P qᵀ, so that
// the query stays covered however it is next evaluated.
double safely_under(double target, double ridge, const Demand& demand);

// Returns the s for which the row s·r removes `excess` from the variance of q, given q P rᵀ and r P
// rᵀ. NaN if no multiple of r can.
double scale_to_remove(double excess, double reach, double leverage);

// Returns the size of a step beside the largest spend so far, for a query whose largest entry is 1.
double stride_of(double variance, double aim, double peak);

// Returns the price of spending on each column: 1, plus a surcharge near the largest spend. Entry j
// stands for volumes(j) equal columns.
Vector column_prices(const Vector& spend, const Vector& volumes, double stride, double surcharge);

// Returns a step that raises ζ to at least `wanted`, by a scale that is a multiple of `grid` if
// grid > 0.
Step ridge_step(double ridge, double wanted, double peak, double hardest, double grid);

}  // namespace gammatwo
