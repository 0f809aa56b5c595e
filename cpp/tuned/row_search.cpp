#include "tuned/row_search.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "linalg/dense.hpp"

namespace gammatwo {
namespace {

constexpr Index kMostDimensions = 32;
constexpr double kWorthwhileSaving = 0.005;
constexpr double kDearestHedge = 2;
constexpr double kHedgedPower = 0.85;
// What is left of a direction below this share is rounding error.
constexpr double kRoughBreakdown = 1e-5;
constexpr double kExactBreakdown = 1e-12;

// Returns the multiple of μ.
double hedge_for(double novelty, double stride) {
  return 0.6 * std::pow(std::max(novelty, 3e-4), -0.25) * std::pow(stride, 0.2);
}

}  // namespace

RowSearch::RowSearch(const Inverse& inverse, const Prices& prices, const Vector& q,
                     const Vector& image, double target, Effort effort)
    : novelty_(q.dot(image) * inverse.ridge() / q.squaredNorm()) {
  require(q.size() > 0, "a search needs a query with a coordinate");
  const bool exact = effort == Effort::kExact;
  const Index most = std::min(kMostDimensions, q.size());
  const auto times = [&](const Vector& x) {
    return exact ? inverse.times(x) : inverse.times_roughly(x);
  };
  basis_.resize(q.size(), most);
  Matrix priced(q.size(), most);
  Matrix reduced = Matrix::Zero(most, most);

  Vector next = q;
  Vector next_priced = prices.times(q);
  const double length = std::sqrt(q.dot(next_priced));
  double norm = length;
  double earlier_cost = std::numeric_limits<double>::infinity();
  for (Index m = 1;; ++m) {
    basis_.col(m - 1) = next / norm;
    priced.col(m - 1) = next_priced / norm;
    const Vector product = m == 1 ? Vector(image / norm) : times(basis_.col(m - 1));
    reduced.row(m - 1).head(m) = product.transpose() * basis_.leftCols(m);
    reduced(m - 1, 0) = basis_.col(m - 1).dot(image) / length;
    diagonalise(reduced.topLeftCorner(m, m), length);
    const double found = cost(target);
    if (m == most || (m > 2 && found > (1 - kWorthwhileSaving) * earlier_cost)) break;
    earlier_cost = found;

    next = prices.solve_roughly(product).stableNormalized();
    for (int pass = 0; pass < 2; ++pass) {
      next -= basis_.leftCols(m) * (priced.leftCols(m).transpose() * next);
    }
    if (!(next.norm() > (exact ? kExactBreakdown : kRoughBreakdown))) break;
    next_priced = prices.times(next);
    norm = std::sqrt(next.dot(next_priced));
  }
}

Vector RowSearch::direction(double target, double stride, bool hedges_cost) const {
  const Eigen::ArrayXd t = spectrum_.array();
  const Eigen::ArrayXd reach = t * position_.array();
  const double excess = (reach * position_.array()).sum() - target;
  const double least = cost(target), hedge = hedges_cost ? hedge_for(novelty_, stride) : 1;
  // Hedge less while the hedged row would cost too much more than the cheapest.
  Vector weights;
  for (const double extent : {1.0, 0.5, 0.25, 0.1, 0.0}) {
    const double mu = least * std::pow(hedge, extent);
    weights = position_.array() * (t / (1 + mu * t)).pow(1 - (1 - kHedgedPower) * extent);
    weights.stableNormalize();
    const Eigen::ArrayXd w = weights.array();
    const double inverse_cost = square((reach * w).sum()) / excess - (t * w.square()).sum();
    if (inverse_cost * least * kDearestHedge >= 1) break;
  }
  return basis_.leftCols(t.size()) * (rotation_ * weights);
}

void RowSearch::diagonalise(const Matrix& reduced, double length) {
  Spectrum spectrum = symmetric_eigen(reduced);
  spectrum_ = spectrum.values.cwiseMax(1e-12 * spectrum.values.maxCoeff());
  rotation_ = std::move(spectrum.vectors);
  position_ = length * rotation_.row(0).transpose();
}

// Returns the μ that leaves the variance at `target`. The reciprocal of the variance is concave in
// μ, so Newton's method on it rises to the root without overshooting.
double RowSearch::cost(double target) const {
  const Eigen::ArrayXd t = spectrum_.array();
  const Eigen::ArrayXd shares = t * position_.array().square() / target;
  double mu = 0;
  for (int iteration = 0; iteration < 60; ++iteration) {
    const double ratio = (shares / (1 + mu * t)).sum();
    if (!(ratio > 1 + 1e-12)) break;
    mu += (ratio - 1) * ratio / (shares * t / (1 + mu * t).square()).sum();
  }
  return mu;
}

}  // namespace gammatwo
