// The tuned factorization with one coordinate for each cell.
//
// Keeps X = RᵀR = ζI + Σ rᵀr through P = X⁻¹ and its diagonal, the spend on each column.
// A query q has ℓ = q P Rᵀ and variance ‖ℓ‖² = q P qᵀ. Copies are cheap and independent.
#pragma once

#include <optional>

#include "tuned/step.hpp"

namespace gammatwo {

class CellForm {
 public:
  // With grid > 0, every entry of R is a multiple of it.
  CellForm(Index cells, double grid);
  CellForm(Inverse inverse, Vector spend, double hardest, double grid);

  Index cells() const { return spend_.size(); }
  const Inverse& inverse() const { return inverse_; }
  const Vector& spend() const { return spend_; }
  double peak() const { return peak_; }
  double hardest() const { return hardest_; }
  double grid() const { return grid_; }

  // Returns q P qᵀ for each row. Before the first step it is infinite, unless q is zero.
  Vector variances(const RowsView& queries) const;

  // Returns P x. Needs ζ > 0.
  Vector solve(const VectorView& x) const;

  // Returns the next step towards q P qᵀ ≤ target, or none if q is covered. After a row, q is
  // covered; after a ridge, ask again.
  std::optional<Step> propose(const VectorView& q, double target,
                              const Tuning& tuning = kWholeQueries) const;

  // The caller chooses these steps, which are rounded to the grid. A row needs ζ > 0.
  Step step_for_row(const VectorView& row) const;
  Step step_for_ridge(double wanted) const;

  // `step` must have come from this form as it is now.
  void append(const Step& step);

 private:
  Step row_reaching(const Vector& direction, const Vector& query_image, double variance,
                    double aim) const;
  Step described(Vector row, Vector image, double leverage) const;
  Vector on_grid(const VectorView& row) const;

  Inverse inverse_;
  Vector spend_;
  double peak_;
  double hardest_;
  double grid_;
};

}  // namespace gammatwo
