#include "smalldata/discrepancy.hpp"

#include <algorithm>
#include <cstdint>
#include <vector>

namespace gammatwo {
namespace {

void widen(const Matrix& q, Index most_columns, std::vector<Index>& chosen, double& worst) {
  for (Index next = chosen.empty() ? 0 : chosen.back() + 1; next < q.cols(); ++next) {
    chosen.push_back(next);
    worst = std::max(worst, least_imbalance(q(Eigen::placeholders::all, chosen), worst));
    if (static_cast<Index>(chosen.size()) < most_columns) widen(q, most_columns, chosen, worst);
    chosen.pop_back();
  }
}

}  // namespace

double least_imbalance(const Matrix& q, double good_enough) {
  require(q.size() > 0 && q.cols() <= 40, "an exact discrepancy takes 1 to 40 columns");
  Vector signs = Vector::Ones(q.cols()), best_signs = signs, sum = q * signs;
  double best = sum.lpNorm<Eigen::Infinity>();
  // A Gray code flips one sign at a time. By symmetry the last stays +1.
  for (std::uint64_t i = 1; i < std::uint64_t{1} << (q.cols() - 1) && best > good_enough; ++i) {
    const int flipped = __builtin_ctzll(i);
    signs(flipped) = -signs(flipped);
    sum += 2 * signs(flipped) * q.col(flipped);
    if (const double found = sum.lpNorm<Eigen::Infinity>(); found < best) {
      best = found;
      best_signs = signs;
    }
  }
  return (q * best_signs).lpNorm<Eigen::Infinity>();
}

double hereditary_discrepancy(const Matrix& q, Index most_columns) {
  std::vector<Index> chosen;
  double worst = 0;
  widen(q, most_columns, chosen, worst);
  return worst;
}

}  // namespace gammatwo
