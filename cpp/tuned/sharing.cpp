#include "tuned/sharing.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

namespace gammatwo {
namespace {

// A block that would remove less than this share of the target is not worth a row.
constexpr double kWorthARow = 0.01;

// The variance left once the block has spent until its rate of removal falls to 1 / patience².
// That rate's inverse root is concave in the cost, so Newton's method rises to the root.
double variance_at(const CostCurve& curve, double patience) {
  double cost = 0;
  for (int iteration = 0; iteration < 30; ++iteration) {
    double rate = 0, bend = 0;
    for (Index i = 0; i < curve.rates.size(); ++i) {
      const double left = 1 / (1 + cost * curve.rates(i));
      const double term = curve.variances(i) * left * (curve.rates(i) * left);
      rate += term;
      bend += term * curve.rates(i) * left;
    }
    const double shortfall = patience * std::sqrt(rate) - 1;
    if (!(shortfall > 1e-6)) break;
    cost += shortfall * rate / bend;
  }
  return (curve.variances / (1 + cost * curve.rates)).sum();
}

// `open` marks the blocks that may spend.
Vector equalised(const std::vector<CostCurve>& curves, const Vector& variances,
                 const std::vector<bool>& open, double target) {
  const auto left_at = [&](double patience) {
    Vector left = variances;
    for (Index b = 0; b < left.size(); ++b) {
      if (open[b]) left(b) = variance_at(curves[b], patience);
    }
    return left;
  };
  double low = 1e-40, high = 1e40;
  for (int iteration = 0; iteration < 22; ++iteration) {
    const double middle = std::sqrt(low * high);
    (left_at(middle).sum() > target ? low : high) = middle;
  }
  return left_at(high);
}

}  // namespace

Vector share_target(const std::vector<CostCurve>& curves, const VectorView& prices, double target) {
  require_size(prices.size(), static_cast<Index>(curves.size()), "the prices");
  require(target > 0, "the target variance must be positive");
  // In units of the target, and of the cost that a target of 1 calls for.
  std::vector<CostCurve> scaled = curves;
  Vector now(static_cast<Index>(curves.size()));
  for (Index b = 0; b < now.size(); ++b) {
    scaled[b].variances /= target;
    scaled[b].rates /= target * prices(b);
    now(b) = curves[b].now / target;
  }
  if (now.sum() <= 1) return Vector::Constant(now.size(), std::numeric_limits<double>::infinity());
  std::vector<bool> open(curves.size(), true);
  Vector left = equalised(scaled, now, open, 1);

  const Vector removed = now - left;
  const double worthwhile = std::min(kWorthARow, 0.5 * removed.maxCoeff());
  double room = 0, forgone = 0;
  for (Index b = 0; b < left.size(); ++b) room += removed(b) >= worthwhile ? left(b) : 0;
  for (Index b = 0; b < left.size(); ++b) {
    const bool idle = removed(b) <= 1e-9 * left(b);
    if (idle || (removed(b) < worthwhile && forgone + removed(b) < 0.1 * room)) {
      open[b] = removed(b) >= removed.maxCoeff();
      forgone += removed(b);
    }
  }
  left = equalised(scaled, now, open, 1);

  double fixed = 0, shared = 0;
  for (Index b = 0; b < left.size(); ++b) open[b] ? shared += left(b) : fixed += now(b);
  const double stretch = (1 - 1e-10 - fixed) / shared * target;
  for (Index b = 0; b < left.size(); ++b) {
    left(b) = open[b] ? left(b) * stretch : std::numeric_limits<double>::infinity();
  }
  return left;
}

}  // namespace gammatwo
