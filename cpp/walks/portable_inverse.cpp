#include "walks/portable_inverse.hpp"

#include <algorithm>
#include <cmath>

namespace gammatwo {
namespace {

constexpr Index kMostUnfolded = 32;
constexpr Index kFewestImagesForProduct = 8;

// Returns −A⁻¹ for positive definite A, by sweeping each pivot in turn.
Matrix negated_inverse(Matrix a) {
  for (Index k = 0; k < a.rows(); ++k) {
    const double root = std::sqrt(a(k, k));
    Vector g = a.col(k) / root;
    for (Index j = 0; j < a.rows(); ++j) a.col(j) -= g(j) * g;
    g(k) = -1 / root;
    a.col(k) = g / root;
    a.row(k) = g.transpose() / root;
  }
  return a;
}

}  // namespace

double portable_dot(const VectorView& x, const VectorView& y) {
  constexpr Index kLanes = 8;
  using Lanes = Eigen::Array<double, kLanes, 1>;
  Lanes sums = Lanes::Zero();
  Index i = 0;
  for (; i + kLanes <= x.size(); i += kLanes) {
    sums += x.segment<kLanes>(i).array() * y.segment<kLanes>(i).array();
  }
  double total = 0;
  for (const double sum : sums) total += sum;
  for (; i < x.size(); ++i) total += x(i) * y(i);
  return total;
}

PortableInverse::PortableInverse(Index size, double ridge, Matrix base, const Matrix& downdates)
    : size_(size), ridge_(ridge) {
  const bool has_base = base.size() > 0;
  require(ridge >= 0 && downdates.rows() == size &&
              (!has_base || (base.rows() == size && base.cols() == size)),
          "the parts of an inverse must have matching shapes and a ridge of at least 0");
  if (has_base) base_ = std::make_shared<const Matrix>(std::move(base));
  for (const auto& g : downdates.colwise()) downdates_.push_back(std::make_shared<const Vector>(g));
}

Vector PortableInverse::scaled_times(const VectorView& x) const {
  Vector y = x;
  if (base_) {
    const Matrix& b = *base_;
    y.setZero();
    Index j = 0;
    for (; j + 4 <= size_; j += 4) {
      if ((x.segment<4>(j).array() == 0).all()) continue;
      y += (x(j) * b.col(j) + x(j + 1) * b.col(j + 1)) +
           (x(j + 2) * b.col(j + 2) + x(j + 3) * b.col(j + 3));
    }
    for (; j < size_; ++j) y += x(j) * b.col(j);
  }
  for (const auto& g : downdates_) y -= portable_dot(*g, x) * *g;
  return y;
}

Matrix PortableInverse::images(const RowsView& rows) const {
  Matrix result = rows.transpose();
  if (rows.rows() < kFewestImagesForProduct) {
    for (Index i = 0; i < rows.rows(); ++i) result.col(i) = times(rows.row(i).transpose());
    return result;
  }
  const Matrix g = downdates();
  const Matrix removed = g.transpose() * result;
  if (base_) result = *base_ * result;
  result.noalias() -= g * removed;
  return result / ridge_;
}

void PortableInverse::downdate(Vector g) {
  downdates_.push_back(std::make_shared<const Vector>(std::move(g)));
  const Index most = base_ ? std::min(kMostUnfolded, size_ / 8) : size_ / 2;
  if (static_cast<Index>(downdates_.size()) > most) {
    base_ = std::make_shared<const Matrix>(folded());
    downdates_.clear();
  }
}

void PortableInverse::raise_ridge(double ridge) {
  // The new K is (1 + s) (I − s (sI + K)⁻¹).
  const double s = ridge_ / (ridge - ridge_);
  ridge_ = ridge;
  if (base_) {
    Matrix k = folded();
    k.diagonal().array() += s;
    k = s * negated_inverse(std::move(k));
    k.diagonal().array() += 1;
    base_ = std::make_shared<const Matrix>((1 + s) * k);
    downdates_.clear();
    return;
  }
  // G becomes √s F⁻¹G, where F Fᵀ = (1 + s) I − GGᵀ.
  const Matrix before = downdates();
  const Index count = before.cols();
  Matrix factor = Matrix::Zero(count, count), solved = before;  // Fᵀ, and (F⁻¹G)ᵀ
  for (Index i = 0; i < count; ++i) {
    for (Index j = 0; j <= i; ++j) {
      const double rest = (i == j ? 1 + s : 0) - portable_dot(before.col(i), before.col(j)) -
                          portable_dot(factor.col(i).head(j), factor.col(j).head(j));
      factor(j, i) = i == j ? std::sqrt(rest) : rest / factor(j, j);
      if (j < i) solved.col(i) -= factor(j, i) * solved.col(j);
    }
    solved.col(i) /= factor(i, i);
    downdates_[i] = std::make_shared<const Vector>(std::sqrt(s) * solved.col(i));
  }
}

Matrix PortableInverse::downdates() const {
  Matrix columns(size_, static_cast<Index>(downdates_.size()));
  Index i = 0;
  for (const auto& g : downdates_) columns.col(i++) = *g;
  return columns;
}

Matrix PortableInverse::folded() const {
  Matrix k = base_ ? *base_ : Matrix::Identity(size_, size_);
  for (Index j = 0; j < size_; ++j) {
    for (const auto& g : downdates_) k.col(j) -= (*g)(j) * *g;
  }
  return k;
}

}  // namespace gammatwo
