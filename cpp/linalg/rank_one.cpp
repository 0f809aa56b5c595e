#include "linalg/rank_one.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#include <vector>

namespace gammatwo {
namespace {

constexpr double kEpsilon = std::numeric_limits<double>::epsilon();

// (a, b) becomes (c a + s b, c b − s a).
template <class First, class Second>
void rotate(First a, Second b, double c, double s) {
  for (Index i = 0; i < a.size(); ++i) {
    const double old = a(i);
    a(i) = c * old + s * b(i);
    b(i) = c * b(i) - s * old;
  }
}

// Returns the eigenpairs that the update moves. Of two equal eigenvalues only one needs to, once
// their vectors are rotated so that z has no part along the other.
std::vector<Index> deflate(Spectrum& spectrum, Vector& z) {
  Vector& values = spectrum.values;
  const double length = z.norm();
  const double tolerance = 8 * kEpsilon * (values.maxCoeff() + square(length));
  std::vector<Index> moving;
  for (Index i = 0; i < z.size(); ++i) {
    if (std::abs(z(i)) * length <= tolerance) continue;
    if (!moving.empty() && values(i) - values(moving.back()) <= tolerance) {
      const Index twin = moving.back();
      const double joint = std::hypot(z(i), z(twin));
      rotate(spectrum.vectors.col(twin), spectrum.vectors.col(i), z(twin) / joint, z(i) / joint);
      z(twin) = joint;
    } else {
      moving.push_back(i);
    }
  }
  return moving;
}

// Returns dⱼ − λ for every j, where λ is the root of 1 + Σ wⱼ / (dⱼ − λ) just above dᵢ. The root is
// found as an offset from its nearer pole, which keeps every one of these differences accurate.
Eigen::ArrayXd gaps_to_root(const Eigen::ArrayXd& d, const Eigen::ArrayXd& w, Index i) {
  const bool last = i + 1 == d.size();
  const double half = last ? w.sum() : (d(i + 1) - d(i)) / 2;
  const bool from_below = last || 1 + (w / (d - d(i) - half)).sum() >= 0;
  const Index pole = from_below ? i : i + 1;
  const Eigen::ArrayXd poles = d - d(pole);
  double low = from_below ? 0 : -half, high = from_below ? half : 0;
  double offset = from_below ? high : low;
  for (int iteration = 0; iteration < 200; ++iteration) {
    const Eigen::ArrayXd reciprocal = (poles - offset).inverse();
    const double value = 1 + (w * reciprocal).sum();
    if (std::abs(value) <= 4 * kEpsilon * (1 + (w * reciprocal).abs().sum())) break;
    (value > 0 ? high : low) = offset;
    // Newton's method on offset · value, which has no pole at zero; bisection if that strays.
    double next = offset - offset * value / (value + offset * (w * reciprocal.square()).sum());
    if (!(low < next && next < high)) next = (low + high) / 2;
    if (std::abs(next - offset) <= 2 * kEpsilon * std::abs(offset)) break;
    offset = next;
  }
  return poles - offset;
}

void sort_ascending(Spectrum& spectrum) {
  std::vector<Index> order(spectrum.values.size());
  std::iota(order.begin(), order.end(), 0);
  std::sort(order.begin(), order.end(),
            [&](Index a, Index b) { return spectrum.values(a) < spectrum.values(b); });
  spectrum = {spectrum.values(order), spectrum.vectors(Eigen::placeholders::all, order)};
}

}  // namespace

void update_cholesky(Matrix& lower, Vector x) {
  for (Index j = 0; j < x.size(); ++j) {
    const double diagonal = std::hypot(lower(j, j), x(j));
    const Index rest = x.size() - j;
    rotate(lower.col(j).tail(rest), x.tail(rest), lower(j, j) / diagonal, x(j) / diagonal);
  }
}

void update_spectrum(Spectrum& spectrum, Vector z) {
  const std::vector<Index> moving = deflate(spectrum, z);
  const auto k = static_cast<Index>(moving.size());
  const Eigen::ArrayXd d = spectrum.values(moving);
  const Eigen::ArrayXd part = z(moving);
  Matrix gaps(k, k);
  for (Index i = 0; i < k; ++i) {
    gaps.col(i) = gaps_to_root(d, part.square(), i);
    spectrum.values(moving[i]) = d(i) - gaps(i, i);
  }
  // Gu and Eisenstat: the z for which the computed roots are exact gives orthogonal vectors.
  Eigen::ArrayXd exact_square = Eigen::ArrayXd::Ones(k);
  for (Index i = 0; i < k; ++i) {
    Eigen::ArrayXd between = d - d(i);
    between(i) = 1;
    exact_square *= gaps.col(i).array() / between;
  }
  const Eigen::ArrayXd exact = part.sign() * exact_square.abs().sqrt();
  for (Index i = 0; i < k; ++i) gaps.col(i) = Vector(exact / gaps.col(i).array()).normalized();

  const Matrix before = spectrum.vectors(Eigen::placeholders::all, moving);
  spectrum.vectors(Eigen::placeholders::all, moving) = Matrix(before * gaps);
  sort_ascending(spectrum);
}

// Pivoted Cholesky on U Uᵀ, by projecting the rows of U so that nothing is squared.
Matrix compressed_columns(const Matrix& u, double tolerance) {
  Matrix rest = u.transpose();
  Matrix factor(u.rows(), std::min(u.rows(), u.cols()));
  Index rank = 0;
  for (; rank < factor.cols(); ++rank) {
    const Vector squares = rest.colwise().squaredNorm();
    if (squares.sum() <= tolerance) break;
    Index pivot = 0;
    squares.maxCoeff(&pivot);
    const Vector direction = rest.col(pivot).normalized();
    factor.col(rank) = rest.transpose() * direction;
    rest.noalias() -= direction * factor.col(rank).transpose();
  }
  return factor.leftCols(rank);
}

}  // namespace gammatwo
