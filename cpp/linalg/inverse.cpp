#include "linalg/inverse.hpp"

#include <algorithm>
#include <cmath>
#include <type_traits>

#include "linalg/dense.hpp"
#include "linalg/threads.hpp"

namespace gammatwo {
namespace {

constexpr Index kMostDeferred = 48;
constexpr Index kFewestRowsForProduct = 8;
constexpr Index kRowsPerProduct = 512;

// Single precision, with no subnormals. Entries are of order 1 at most.
Eigen::VectorXf roughened(const Vector& x) {
  return (x.array().abs() < 1e-15).select(0.0, x).cast<float>();
}

}  // namespace

Inverse::Inverse(Index size, double ridge, Matrix base, const Matrix& downdates)
    : size_(size), ridge_(ridge) {
  require(
      ridge >= 0 && base.rows() == base.cols() && base.rows() <= size && downdates.rows() == size,
      "the parts of an inverse must have matching shapes and a ridge of at least 0");
  if (base.size() > 0) replace_base(std::move(base));
  for (Index i = 0; i < downdates.cols(); ++i) push_downdate(downdates.col(i));
}

template <class Scalar>
VectorOf<Scalar> Inverse::scaled_product(const VectorOf<Scalar>& x) const {
  VectorOf<Scalar> y = x;
  if (base_) base_->multiply(x.data(), y.data());
  const auto subtract = [&](const VectorOf<Scalar>& g) {
    y.head(g.size()) -= g.dot(x.head(g.size())) * g;
  };
  for (const auto& downdate : downdates_) {
    if constexpr (std::is_same_v<Scalar, float>) {
      subtract(downdate->rough);
    } else {
      subtract(downdate->exact);
    }
  }
  return y;
}

Vector Inverse::times(const VectorView& x) const { return scaled_product<double>(x) / ridge_; }

Vector Inverse::times_roughly(const VectorView& x) const {
  const double scale = x.lpNorm<Eigen::Infinity>();
  if (scale == 0) return x;
  return scaled_product<float>(roughened(x / scale)).cast<double>() * (scale / ridge_);
}

Matrix Inverse::images(const RowsView& rows) const {
  Matrix result = rows.transpose();
  if (rows.rows() < kFewestRowsForProduct) {
    for (Index i = 0; i < rows.rows(); ++i) result.col(i) = times(rows.row(i).transpose());
    return result;
  }
  const Matrix g = downdates();
  const Matrix removed = g.transpose() * result;
  if (base_) {
    const Matrix stored = result.topRows(base_->size());
    result.topRows(base_->size()).noalias() =
        base_->lower().selfadjointView<Eigen::Lower>() * stored;
  }
  result.noalias() -= g * removed;
  result *= 1 / ridge_;
  return result;
}

double Inverse::quadratic(const VectorView& x) const {
  const Index stored = base_ ? base_->size() : 0;
  double total = x.tail(size_ - stored).squaredNorm();
  if (base_) total += base_->quadratic(x.data());
  for (const auto& g : downdates_) total -= square(g->exact.dot(x.head(g->exact.size())));
  return std::max(total, 0.0) / ridge_;
}

Vector Inverse::quadratics(const RowsView& rows) const {
  Vector result(rows.rows());
  if (rows.rows() < kFewestRowsForProduct) {
    for (Index i = 0; i < rows.rows(); ++i) result(i) = quadratic(rows.row(i).transpose());
    return result;
  }
  const Index stored = base_ ? base_->size() : 0;
  const Matrix g = downdates();
  const Index work = rows.size() * (stored / 2 + g.cols());
  const int parts = threads_for(static_cast<double>(work) / 8);  // it runs from cache
  in_parallel(parts, [&](int part) {
    const Index end = rows.rows() * (part + 1) / parts;
    for (Index start = rows.rows() * part / parts; start < end; start += kRowsPerProduct) {
      const auto some = rows.middleRows(start, std::min(kRowsPerProduct, end - start));
      Vector total = some.rightCols(size_ - stored).rowwise().squaredNorm();
      if (base_) total += base_->quadratics(some.leftCols(stored));
      const Matrix removed = g.transpose() * some.transpose();
      total -= removed.colwise().squaredNorm().transpose();
      result.segment(start, some.rows()) = total.cwiseMax(0.0) / ridge_;
    }
  });
  return result;
}

Matrix Inverse::dense() const {
  Matrix p = scaled_lower();
  p.triangularView<Eigen::StrictlyUpper>() = p.transpose();
  p /= ridge_;
  return p;
}

void Inverse::add_row(const Vector& image, double leverage) {
  // P −= (P r)(P r)ᵀ / (1 + r P r)
  push_downdate(image * std::sqrt(ridge_ / (1 + leverage)));
  const Index most = base_ ? std::min(kMostDeferred, size_ / 8) : size_ / 2;
  if (static_cast<Index>(downdates_.size()) > most) replace_base(scaled_lower());
}

void Inverse::add_ridge(double increase) {
  // With K = ζP and t = increase / ζ, the new K is (1 + t) (I + tK)⁻¹ K.
  if (base_) {
    const double t = increase / ridge_;
    Matrix shifted = scaled_lower();
    if (t < 1e-3) {
      // (I − (I + tK)⁻¹) / t would cancel, so multiply out instead.
      const Matrix k = shifted.selfadjointView<Eigen::Lower>();
      shifted = (t * k + Matrix::Identity(size_, size_));
      const Matrix inverse = positive_definite_inverse(std::move(shifted));
      replace_base((1 + t) * Matrix(inverse.selfadjointView<Eigen::Lower>()) * k);
    } else {
      shifted *= t;
      shifted.diagonal().array() += 1;
      Matrix k = positive_definite_inverse(std::move(shifted));
      k.diagonal().array() -= 1;
      k *= -(1 + t) / t;
      replace_base(std::move(k));
    }
  } else if (!downdates_.empty()) {
    // G becomes F⁻¹G, where F Fᵀ = (1 + t) I − t GGᵀ.
    const double t = increase / ridge_;
    Matrix g = downdates().transpose();
    Matrix gram = (1 + t) * Matrix::Identity(g.rows(), g.rows());
    add_outer_products(gram, g, -t);
    const Matrix factor = cholesky(std::move(gram));
    factor.triangularView<Eigen::Lower>().solveInPlace(g);
    downdates_.clear();
    for (Index i = 0; i < g.rows(); ++i) push_downdate(g.row(i).transpose());
  }
  ridge_ += increase;
}

Matrix Inverse::base() const {
  return base_ ? Matrix(base_->lower().triangularView<Eigen::Lower>()) : Matrix();
}

Matrix Inverse::downdates() const {
  Matrix columns = Matrix::Zero(size_, static_cast<Index>(downdates_.size()));
  Index i = 0;
  for (const auto& g : downdates_) columns.col(i++).head(g->exact.size()) = g->exact;
  return columns;
}

Matrix Inverse::scaled_lower() const {
  const Index stored = base_ ? base_->size() : 0;
  Matrix k = Matrix::Zero(size_, size_);
  k.diagonal().setOnes();
  if (base_) k.topLeftCorner(stored, stored).triangularView<Eigen::Lower>() = base_->lower();
  add_outer_products(k, downdates(), -1);
  return k;
}

void Inverse::push_downdate(Vector row) {
  Eigen::VectorXf rough = roughened(row);
  downdates_.push_back(std::make_shared<Downdate>(Downdate{std::move(row), std::move(rough)}));
}

void Inverse::replace_base(Matrix lower) {
  base_ = std::make_shared<Symmetric>(std::move(lower));
  downdates_.clear();
}

}  // namespace gammatwo
