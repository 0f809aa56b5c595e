// lm:online_F_transpose_factorization: (γ, √3)-bounded online average factorization.
//
// Keeps X = γ²I + 2γ√N √S with S = Σ yᵢ qᵢᵀqᵢ. For a new q it raises that row's y until
// X ⪰ qᵀq. If tr X reaches 3γ²N first, then Σ y < 1 and y proves γ₂ > γ.
// By lm:online-ellipsoid, RᵀR = X / 3γ² and ℓ = q R⁺, so ‖ℓ‖ ≤ √3 γ and ‖R‖_F² ≤ N.
//
// Everything below is in units of γ.
#pragma once

#include "linalg/dense.hpp"
#include "paper/average.hpp"

namespace gammatwo {

class PrimalDual final : public AverageFactorization {
 public:
  PrimalDual(Index columns, double gamma);

  std::unique_ptr<AverageFactorization> clone() const override {
    return std::make_unique<PrimalDual>(*this);
  }
  Increment push(const Vector& q) override;

 private:
  Matrix raise_weight(const Vector& q, double variance);
  [[noreturn]] void assert_too_large(double weight) const;
  Vector left_row(const Vector& q) const;

  Index columns_;
  double gamma_;
  std::vector<double> weights_;                         // y
  Spectrum sum_;                                        // S
  Matrix factor_;                                       // Cholesky factor of I + Σ F Fᵀ
  std::vector<std::shared_ptr<const Matrix>> updates_;  // each step's F, N × k
  Index rows_;
};

}  // namespace gammatwo
