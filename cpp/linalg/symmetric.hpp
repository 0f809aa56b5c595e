// An immutable symmetric matrix A, n × n, with a single-precision twin for searches.
// Only the lower triangles are read. Entries must be of order 1 at most, to fit a float.
#pragma once

#include "linalg/types.hpp"

namespace gammatwo {

class Symmetric {
 public:
  // A lean one has no twin, and keeps `lower` itself, whose upper half need never be in memory.
  Symmetric(Matrix lower, bool is_lean);

  Index size() const { return exact_.rows(); }
  const Matrix& lower() const { return exact_; }

  // y[:n] = A x[:n]. x and y do not alias.
  void multiply(const double* x, double* y) const;
  void multiply(const float* x, float* y) const;

  // Returns xᵀ A x over x[:n].
  double quadratic(const double* x) const;

  // Returns q A qᵀ for each row q of `rows`, which is m × n.
  Vector quadratics(const RowsView& rows) const;

 private:
  Matrix exact_;
  Eigen::MatrixXf rough_;
};

}  // namespace gammatwo
