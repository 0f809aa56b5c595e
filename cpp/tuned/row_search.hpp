// The cheapest row that brings a query's variance down to a target.
//
// Minimises r W rᵀ subject to q (X + rᵀr)⁻¹ qᵀ = target, over a small space that contains q.
// In a basis B (n × m) with BᵀWB = I and BᵀPB = diag(t), write q = B a. A row of cost μ is then
// r ∝ B (t a / (1 + μ t)), and it leaves the variance Σ aᵢ² tᵢ / (1 + μ tᵢ).
//
// That row is best for q alone. When q is mostly explained already, more queries like it tend to
// follow, so the search hedges. It takes the direction for a multiple of μ, and raises the weights
// t / (1 + μ t) to a power below 1, as the paper's square root does. Both bring r closer to q.
//
// Any row is valid: the search affects only the cost. So it may run in single precision, except for
// P q, whose exactness keeps every positive target within reach.
#pragma once

#include "tuned/step.hpp"

namespace gammatwo {

// W is the price of spending in each direction, and is positive definite.
class Prices {
 public:
  virtual ~Prices() = default;
  virtual Vector times(const Vector& x) const = 0;
  virtual Vector solve_roughly(const Vector& x) const = 0;
};

class DiagonalPrices final : public Prices {
 public:
  explicit DiagonalPrices(Vector prices) : prices_(std::move(prices)) {}
  Vector times(const Vector& x) const override { return x.cwiseProduct(prices_); }
  Vector solve_roughly(const Vector& x) const override { return x.cwiseQuotient(prices_); }

 private:
  Vector prices_;
};

// The span form's P is too ill-conditioned for single precision.
enum class Effort : std::uint8_t { kRough, kExact };

class RowSearch {
 public:
  // `image` is P q, and q is not zero. The space grows until it stops saving on `target`.
  RowSearch(const Inverse& inverse, const Prices& prices, const Vector& q, const Vector& image,
            double target, Effort effort);

  // Returns a multiple of the hedged row for `target`, which must be below q P qᵀ.
  Vector direction(double target, double stride, bool hedges_cost) const;

 private:
  void diagonalise(const Matrix& reduced, double length);
  double cost(double target) const;

  Matrix basis_;     // before diagonalising
  Matrix rotation_;  // B = basis_ · rotation_
  Vector spectrum_;  // t
  Vector position_;  // a
  double novelty_;   // the variance of q over what the ridge alone would give it
};

}  // namespace gammatwo
