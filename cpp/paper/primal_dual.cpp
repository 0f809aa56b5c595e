#include "paper/primal_dual.hpp"

#include <cmath>
#include <numeric>

#include "linalg/rank_one.hpp"
#include "linalg/square_root.hpp"

namespace gammatwo {
namespace {

// The bounds are aimed at from this far inside, which absorbs quadrature and truncation.
constexpr double kMargin = 1e-7;
constexpr double kTruncatedTrace = 1e-10;

// Returns the least y in (0, high] at which `holds`, a monotone condition, is true; else `high`.
template <class Condition>
double least_weight(double high, Condition holds) {
  double low = 1e-40;
  for (int iteration = 0; iteration < 56; ++iteration) {
    const double middle = std::sqrt(low * high);
    (holds(middle) ? high : low) = middle;
  }
  return high;
}

}  // namespace

PrimalDual::PrimalDual(Index columns, double gamma)
    : columns_(columns),
      gamma_(gamma),
      sum_{Vector::Zero(columns), Matrix::Identity(columns, columns)},
      factor_(Matrix::Identity(columns, columns)),
      rows_(columns) {
  require(columns > 0 && gamma > 0, "the columns and gamma must be positive");
}

Increment PrimalDual::push(const Vector& row) {
  require_size(row.size(), columns_, "a row");
  const Vector q = row / gamma_;
  const Index opening = weights_.empty() ? columns_ : 0;  // X₀ = I

  // X ⪰ qᵀq exactly when q X⁻¹ qᵀ ≤ 1.
  const double variance = factor_.triangularView<Eigen::Lower>().solve(q).squaredNorm();
  Matrix update(columns_, 0);
  if (variance <= 1) {
    weights_.push_back(0);
  } else {
    update = raise_weight(q, variance);
    for (Index i = 0; i < update.cols(); ++i) update_cholesky(factor_, update.col(i));
    updates_.push_back(std::make_shared<Matrix>(update));
    rows_ += update.cols();
  }

  RowMatrix rows(opening + update.cols(), columns_);
  rows.topRows(opening).setIdentity();
  rows.bottomRows(update.cols()) = update.transpose();
  return {rows / std::sqrt(3.0), std::vector<bool>(rows.rows(), false), left_row(q)};
}

// Returns F with F Fᵀ = X_t − X_{t−1}.
Matrix PrimalDual::raise_weight(const Vector& q, double variance) {
  const auto n = static_cast<double>(columns_);
  const double length = q.stableNorm();
  const Vector z = sum_.vectors.transpose() * (q / length);
  const SquareRootUpdate root(sum_.values, z);

  // Here y weighs the unit vector z. X = b (a + √S).
  const double b = 2 * std::sqrt(n);
  const auto variance_at = [&](double y) {
    return root.shifted_inverse(y, 1 / b) / b * length * length;
  };
  const double trace_left = 3 * n * (1 - kMargin) - factor_.squaredNorm();
  const double most =
      least_weight(2 * n, [&](double y) { return b * root.trace_gain(y) >= trace_left; });
  const double drift = std::fmin(std::fmax(variance - variance_at(0), 0), 1e-3);
  const auto covers = [&](double y) { return variance_at(y) <= 1 - kMargin - drift; };
  if (!covers(most)) assert_too_large(most / length / length);

  const double y = least_weight(most, covers);
  Matrix update =
      sum_.vectors * compressed_columns(std::sqrt(b) * root.increment(y), kTruncatedTrace);
  update_spectrum(sum_, std::sqrt(y) * z);
  weights_.push_back(y / length / length);
  return update;
}

void PrimalDual::assert_too_large(double weight) const {
  Vector y(weights_.size() + 1);
  std::copy(weights_.begin(), weights_.end(), y.begin());
  y(y.size() - 1) = weight;
  // A row so long that its weight underflows is a proof on its own.
  if (weight == 0) y = Vector::Unit(y.size(), y.size() - 1);
  std::vector<Index> all(columns_);
  std::iota(all.begin(), all.end(), 0);
  throw Assertion(y / y.sum(), std::move(all));
}

// ℓ = q (RᵀR)⁻¹ Rᵀ, from the rows really appended, so truncation never breaks ℓR = q.
Vector PrimalDual::left_row(const Vector& q) const {
  Vector x = factor_.triangularView<Eigen::Lower>().solve(q);
  factor_.transpose().triangularView<Eigen::Upper>().solveInPlace(x);
  Vector ell(rows_);
  ell.head(columns_) = x;
  Index next = columns_;
  for (const auto& update : updates_) {
    ell.segment(next, update->cols()) = update->transpose() * x;
    next += update->cols();
  }
  return std::sqrt(3.0) * gamma_ * ell;
}

}  // namespace gammatwo
