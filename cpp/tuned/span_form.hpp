// The tuned factorization in a basis of the queries seen, for grids with too many cells for P.
//
// Every row of R but the ridge lies in the span, so X is ζ outside it and P is kept only inside.
// A query with coordinates c has variance c P cᵀ + (its squared distance from the span) / ζ.
// Rows, and so the spend, are constant on the basis's coarse cells, and are kept on those.
#pragma once

#include <optional>

#include "tuned/row_search.hpp"
#include "tuned/span_basis.hpp"
#include "tuned/step.hpp"

namespace gammatwo {

class SpanForm {
 public:
  SpanForm(const Grid& cells, double grid);
  SpanForm(SpanBasis basis, Inverse inverse, const VectorView& spend, double hardest, double grid);

  const SpanBasis& basis() const { return basis_; }
  const Inverse& inverse() const { return inverse_; }
  Vector spend() const { return CoarseVector{basis_.coarse(), *spend_}.laid_out(); }
  double peak() const { return peak_; }
  double hardest() const { return hardest_; }

  Vector variances(const CornerList& queries) const;

  // Returns P x, on the cells. Needs ζ > 0.
  Vector solve(const VectorView& x) const;

  // Proposes a step as CellForm does. After a ridge or a pivot, ask again.
  std::optional<Step> propose(const Corners& query, double target,
                              const Tuning& tuning = kWholeQueries) const;

  // The caller chooses these steps. A row needs ζ > 0.
  std::optional<Step> step_for_query(const Corners& query) const;  // if it can be a pivot
  Step step_for_row(const VectorView& coordinates) const;
  Step step_for_coefficients(const VectorView& coefficients) const;
  Step step_for_ridge(double wanted) const;

  // `step` must have come from this form as it is now.
  void append(const Step& step);

 private:
  Step pivot_step(const Corners& query, const Projection& projection) const;
  Step described(const Vector& coordinates, Vector coefficients) const;
  Vector on_coarse_cells(const Vector& coefficients) const;
  double ridge_wanted(const Demand& demand, double outside, bool can_pivot) const;

  SpanBasis basis_;
  Inverse inverse_;
  std::shared_ptr<const Vector> spend_;
  double peak_;
  double hardest_;
  double grid_;
};

}  // namespace gammatwo
