// The array types of the core. Queries and rows of R are rows of a RowMatrix.
#pragma once

#include <Eigen/Core>
#include <stdexcept>
#include <string>

namespace gammatwo {

using Eigen::Index;
using Vector = Eigen::VectorXd;
using Matrix = Eigen::MatrixXd;
using RowMatrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using VectorView = Eigen::Ref<const Vector>;
using RowsView = Eigen::Ref<const RowMatrix>;

template <class Scalar>
using VectorOf = Eigen::Matrix<Scalar, Eigen::Dynamic, 1>;

inline double square(double x) { return x * x; }

// Misuse throws, giving the rule.
inline void require(bool holds, const char* rule) {
  if (!holds) throw std::invalid_argument(rule);
}

// No memory holds more, and sums and small multiples of such sizes do not overflow.
constexpr Index kLargestSize = Index{1} << 56;

inline Index checked_size(Index size, Index least, const char* what) {
  if (size < least || size > kLargestSize) {
    throw std::invalid_argument(std::string(what) + " must be from " + std::to_string(least) +
                                " to 2**56, not " + std::to_string(size));
  }
  return size;
}

inline void require_size(Index found, Index expected, const char* what) {
  if (found != expected) {
    throw std::invalid_argument(std::string(what) + " must have " + std::to_string(expected) +
                                " entries, not " + std::to_string(found));
  }
}

}  // namespace gammatwo
