#include "tuned/sharing.hpp"

#include <algorithm>
#include <limits>

namespace gammatwo {
namespace {

// A block that would remove less than this share of the target is not worth a row.
constexpr double kWorthARow = 0.03;
// Together, such blocks may take this share of what the others had.
constexpr double kMostForgone = 0.1;

using Flags = Eigen::Array<bool, Eigen::Dynamic, 1>;

// Returns the variances left when the `open` blocks share what the others leave. It closes those
// that are under their share already, which leaves more for the rest.
Eigen::ArrayXd filled(const Eigen::ArrayXd& now, const Eigen::ArrayXd& roots, double target,
                      Flags& open) {
  while (open.any()) {
    const double level = (target - (!open).select(now, 0).sum()) / open.select(roots, 0).sum();
    const Flags under = open && now <= level * roots;
    if (!under.any()) return open.select(level * roots, now);
    open = open && !under;
  }
  return now;
}

}  // namespace

Vector share_target(const Vector& variances, const Vector& weights, double target) {
  require_size(weights.size(), variances.size(), "the weights");
  require(variances.size() > 0, "a target must be shared among at least one block");
  require(!variances.hasNaN() && !weights.hasNaN(), "no variance or weight may be NaN");
  require(target > 0, "the target variance must be positive");
  const Eigen::ArrayXd now = variances.array(), roots = weights.array().sqrt();
  const double aim = target * (1 - 1e-10);
  Flags open = Flags::Constant(now.size(), true);
  const Eigen::ArrayXd left = filled(now, roots, aim, open), removed = now - left;

  const double worthwhile = std::min(kWorthARow * target, 0.5 * removed.maxCoeff());
  double spare = kMostForgone * (open && removed >= worthwhile).select(left, 0).sum();
  for (Index b = 0; b < now.size(); ++b) {
    if (open(b) && removed(b) < std::min(worthwhile, spare)) {
      open(b) = false;
      spare -= removed(b);
    }
  }
  const Eigen::ArrayXd shares = filled(now, roots, aim, open);
  return open.select(shares, std::numeric_limits<double>::infinity());
}

}  // namespace gammatwo
