#include "time/estimates.hpp"

namespace gammatwo {

RowMatrix estimates_after_refinement(const Timeline& before, const RowsView& x,
                                     const Refinement& step, const RowsView& noisy) {
  const Indices hosts = before.hosts(step);
  require_size(x.rows(), before.cells(), "an estimate");
  require(noisy.rows() == hosts.size() && noisy.cols() == x.cols(),
          "each stretch needs a noisy value for each copy");
  RowMatrix after(x.rows() + hosts.size(), x.cols());
  after.topRows(x.rows()) = x;
  for (Index i = 0; i < hosts.size(); ++i) {
    after.row(x.rows() + i) = noisy.row(i) / step.scales(i);
    if (hosts(i) >= 0) after.row(hosts(i)) -= after.row(x.rows() + i);
  }
  return after;
}

RowMatrix estimates_after_row(const Timeline& before, const RowsView& x, const VectorView& row,
                              const VectorView& noisy) {
  require_size(x.rows(), before.cells(), "an estimate");
  require_size(row.size(), before.cells(), "a row");
  require_size(noisy.size(), x.cols(), "the noisy values");
  Vector gain = before.covariance() * row;
  gain /= 1 + gain.dot(row);
  const Vector innovations = noisy - x.transpose() * row;
  RowMatrix after(x.rows(), x.cols());
  for (Index cell = 0; cell < x.rows(); ++cell) {
    after.row(cell) = x.row(cell) + gain(cell) * innovations.transpose();
  }
  return after;
}

std::pair<RowMatrix, RowMatrix> estimates_after_merge(const Timeline& after, const RowsView& x) {
  require(!after.conditionals().empty(), "the timeline must have been merged");
  const Conditional& merge = *after.conditionals().back();
  RowMatrix sums = merge.groups.summed(x);
  RowMatrix residuals = x(merge.groups.others, Eigen::placeholders::all);
  residuals.noalias() -= merge.slopes * sums;
  return {std::move(residuals), std::move(sums)};
}

}  // namespace gammatwo
