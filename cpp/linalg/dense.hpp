// Level-3 kernels on dense symmetric matrices. Each reads only the lower triangle.
// Outputs never alias inputs.
#pragma once

#include "linalg/types.hpp"

namespace gammatwo {

// A = vectors · diag(values) · vectorsᵀ, values ascending.
struct Spectrum {
  Vector values;
  Matrix vectors;
};
Spectrum symmetric_eigen(const Matrix& a);

// Returns the lower-triangular L with L Lᵀ = A. Throws if A is not positive definite.
Matrix cholesky(Matrix a);

// Returns A⁻¹ for positive definite A, in the lower triangle.
Matrix positive_definite_inverse(Matrix a);

// A⁻¹ B, with A n × n and B n × k. An A that is not positive definite is misuse.
Matrix solve_positive_definite(Matrix a, Matrix b);

// lower(A) += weight · C Cᵀ, with A n × n and C n × k.
void add_outer_products(Matrix& a, const Matrix& columns, double weight);

// Returns the largest magnitude in each row, or NaN if it has one.
Vector row_scales(const RowsView& rows);

}  // namespace gammatwo
