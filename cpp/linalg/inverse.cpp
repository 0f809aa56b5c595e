#include "linalg/inverse.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <type_traits>

#include "linalg/dense.hpp"
#include "linalg/threads.hpp"

namespace gammatwo {
namespace {

constexpr Index kMostDeferred = 48;
constexpr Index kFewestRowsForProduct = 8;
constexpr Index kRowsPerProduct = 512;

// Rounds to single precision, with no subnormals. Entries are of order 1 at most.
Eigen::VectorXf roughened(const Vector& x) {
  return (x.array().abs() < 1e-15).select(0.0, x).cast<float>();
}

// y −= Σ (g·x) g over four rows g of length n, which stream from memory faster together.
template <class Scalar>
void subtract_four(const std::array<const Scalar*, 4>& g, Index n, const Scalar* x, Scalar* y) {
  constexpr Index kLanes = 32 / sizeof(Scalar);
  using Lanes = Eigen::Array<Scalar, kLanes, 1>;
  using Load = Eigen::Map<const Lanes>;
  using Row = Eigen::Map<const VectorOf<Scalar>>;
  Lanes s0 = Lanes::Zero(), s1 = s0, s2 = s0, s3 = s0;
  Index i = 0;
  for (; i + kLanes <= n; i += kLanes) {
    const Lanes xi = Load(x + i);
    s0 += Load(g[0] + i) * xi;
    s1 += Load(g[1] + i) * xi;
    s2 += Load(g[2] + i) * xi;
    s3 += Load(g[3] + i) * xi;
  }
  std::array<Scalar, 4> dots{s0.sum(), s1.sum(), s2.sum(), s3.sum()};
  for (; i < n; ++i) {
    for (std::size_t r = 0; r < 4; ++r) dots[r] += g[r][i] * x[i];
  }
  Eigen::Map<VectorOf<Scalar>>(y, n) -= (dots[0] * Row(g[0], n) + dots[1] * Row(g[1], n)) +
                                        (dots[2] * Row(g[2], n) + dots[3] * Row(g[3], n));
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
  const auto row = [&](std::size_t i) -> const VectorOf<Scalar>& {
    if constexpr (std::is_same_v<Scalar, float>) {
      return downdates_[i]->rough;
    } else {
      return downdates_[i]->exact;
    }
  };
  for (std::size_t i = 0; i < downdates_.size();) {
    const Index n = row(i).size();
    if (i + 4 <= downdates_.size() && row(i + 3).size() == n) {  // rows never get shorter
      subtract_four<Scalar>(
          {row(i).data(), row(i + 1).data(), row(i + 2).data(), row(i + 3).data()}, n, x.data(),
          y.data());
      i += 4;
    } else {
      y.head(n) -= row(i).dot(x.head(n)) * row(i);
      ++i;
    }
  }
  return y;
}

Vector Inverse::times(const VectorView& x) const { return scaled_product<double>(x) / ridge_; }

Vector Inverse::times_roughly(const VectorView& x) const {
  if (has_grown_) return times(x);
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
  if (static_cast<Index>(downdates_.size()) > most) replace_base(only_scaled_lower());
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

void Inverse::grow() {
  ++size_;
  has_grown_ = true;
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
  Matrix k = only_scaled_lower();
  k.triangularView<Eigen::StrictlyUpper>().setZero();
  return k;
}

Matrix Inverse::only_scaled_lower() const {
  const Index stored = base_ ? base_->size() : 0;
  Matrix k(size_, size_);
  k.triangularView<Eigen::StrictlyLower>().setZero();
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
  base_ = std::make_shared<Symmetric>(std::move(lower), has_grown_);
  downdates_.clear();
}

}  // namespace gammatwo
