// Rank-one updates of a Cholesky factor and of an eigendecomposition, in place.
#pragma once

#include "linalg/dense.hpp"

namespace gammatwo {

// L Lᵀ += x xᵀ, for lower-triangular L (n × n) with a positive diagonal. O(n²).
void update_cholesky(Matrix& lower, Vector x);

// V diag(λ) Vᵀ += (V z)(V z)ᵀ. O(n² + n k²), where k eigenvalues really move.
void update_spectrum(Spectrum& spectrum, Vector z);

// Returns F (n × k) with F Fᵀ ⪯ U Uᵀ, whose shortfall has trace at most `tolerance`.
Matrix compressed_columns(const Matrix& u, double tolerance);

}  // namespace gammatwo
