// How √S changes when S = diag(λ) gains y z zᵀ, for a unit vector z and any y ≥ 0.
//
// With uₜ = (S + t²I)⁻¹ z and mₜ = z·uₜ,
//   √(S + y z zᵀ) − √S        = (2/π) ∫₀^∞ t² y uₜ uₜᵀ / (1 + y mₜ) dt,
//   zᵀ (a + √(S + y z zᵀ))⁻¹ z = (2/π) ∫₀^∞ t² / (t² + a²) · mₜ / (1 + y mₜ) dt.
// Both use the trapezoid rule in ln t, so each trial y costs O(nodes), and the increment is
// positive semidefinite by construction. The error is about 1e-11 while √λ, √y and a are
// between 1e-3 and 1e3 or negligible.
#pragma once

#include <cmath>

#include "linalg/types.hpp"

namespace gammatwo {

class SquareRootUpdate {
 public:
  SquareRootUpdate(const Vector& eigenvalues, const Vector& z)
      : nodes_((kSpacing * Eigen::ArrayXd::LinSpaced(2 * kReach + 1, -kReach, kReach)).exp()),
        weights_(kSpacing * 2 / EIGEN_PI * nodes_.cube()),
        resolvents_(z.size(), nodes_.size()) {
    for (Index t = 0; t < nodes_.size(); ++t) {
      resolvents_.col(t) = z.array() / (eigenvalues.array() + square(nodes_(t)));
    }
    reach_ = resolvents_.transpose() * z;
    lengths_ = resolvents_.colwise().squaredNorm().transpose();
  }

  double trace_gain(double y) const { return (shares(y) * lengths_).sum(); }

  double shifted_inverse(double y, double a) const {
    return (weights_ / (nodes_.square() + a * a) * reach_ / (1 + y * reach_)).sum();
  }

  // Returns U (n × nodes) with U Uᵀ = √(S + y z zᵀ) − √S.
  Matrix increment(double y) const { return resolvents_ * shares(y).sqrt().matrix().asDiagonal(); }

 private:
  static constexpr double kSpacing = 0.375;
  static constexpr int kReach = 80;

  Eigen::ArrayXd shares(double y) const { return weights_ * y / (1 + y * reach_); }

  Eigen::ArrayXd nodes_;    // t
  Eigen::ArrayXd weights_;  // (2/π) t² dt
  Matrix resolvents_;       // uₜ
  Eigen::ArrayXd reach_;    // mₜ
  Eigen::ArrayXd lengths_;  // ‖uₜ‖²
};

}  // namespace gammatwo
