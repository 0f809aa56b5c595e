#include "linalg/dense.hpp"

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>
#include <algorithm>

namespace gammatwo {

Spectrum symmetric_eigen(const Matrix& a) {
  const Eigen::SelfAdjointEigenSolver<Matrix> solver(a);
  if (solver.info() != Eigen::Success) throw std::runtime_error("eigenvalues did not converge");
  return {solver.eigenvalues(), solver.eigenvectors()};
}

Matrix cholesky(Matrix a) {
  const Eigen::LLT<Eigen::Ref<Matrix>> in_place(a);
  if (in_place.info() != Eigen::Success) {
    throw std::runtime_error("a matrix that must be positive definite is not");
  }
  a.triangularView<Eigen::StrictlyUpper>().setZero();
  return a;
}

Matrix positive_definite_inverse(Matrix a) {
  constexpr Index kPanel = 128;
  const Index n = a.rows();
  a = cholesky(std::move(a));
  // From its diagonal down, a panel of A⁻¹ depends only on the trailing block of L, and no later
  // panel reads the columns that it overwrites.
  for (Index start = 0; start < n; start += kPanel) {
    const Index rest = n - start;
    Matrix panel = Matrix::Identity(rest, std::min(kPanel, rest));
    const auto trailing = a.bottomRightCorner(rest, rest);
    trailing.triangularView<Eigen::Lower>().solveInPlace(panel);
    trailing.transpose().triangularView<Eigen::Upper>().solveInPlace(panel);
    a.block(start, start, rest, panel.cols()) = panel;
  }
  return a;
}

Matrix solve_positive_definite(Matrix a, Matrix b) {
  const Eigen::LLT<Eigen::Ref<Matrix>> in_place(a);
  require(in_place.info() == Eigen::Success, "a covariance must be positive definite");
  if (b.size() > 0) in_place.solveInPlace(b);
  return b;
}

void add_outer_products(Matrix& a, const Matrix& columns, double weight) {
  if (columns.cols() > 0) a.selfadjointView<Eigen::Lower>().rankUpdate(columns, weight);
}

Vector row_scales(const RowsView& rows) {
  Vector scales(rows.rows());
  for (Index i = 0; i < rows.rows(); ++i) {
    scales(i) = rows.row(i).cwiseAbs().maxCoeff<Eigen::PropagateNaN>();
  }
  return scales;
}

}  // namespace gammatwo
