#include "tuned/step.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

namespace gammatwo {
namespace {

constexpr double kLeastRidgeShare = 1.0 / 500;
constexpr double kSmallestRidge = 1e-280;  // keeps 1/ζ finite
constexpr double kSteepness = 3.1;
constexpr double kShortestStride = 1e-4;

}  // namespace

double conditioning_ridge(double ridge, double peak, const Demand& demand, double share) {
  if (ridge > 0 && ridge >= kLeastRidgeShare * std::max(peak, demand.least)) return ridge;
  return std::max({share * demand.least, 2 * kLeastRidgeShare * peak, kSmallestRidge});
}

double safely_under(double target, double ridge, const Demand& demand) {
  const double rounding = 8 * std::numeric_limits<double>::epsilon() * demand.most / ridge;
  return target * (1 - 1e-10 - rounding);
}

double scale_to_remove(double excess, double reach, double leverage) {
  // excess = s² reach² / (1 + s² leverage)
  const double slack = reach / excess * reach - leverage;
  return slack > 0 ? 1 / std::sqrt(slack) : std::numeric_limits<double>::quiet_NaN();
}

double stride_of(double variance, double aim, double peak) {
  return std::max((1 / aim - 1 / variance) / peak, kShortestStride);
}

Vector column_prices(const Vector& spend, const Vector& volumes, double stride, double surcharge) {
  const Eigen::ArrayXd share = (spend.array() / spend.maxCoeff()).max(1e-3);
  // Short strides can level the spend finely, so only columns very near the peak count as hot.
  const Eigen::ArrayXd heat = (kSteepness / std::sqrt(stride) * share.log()).max(-40).exp();
  // Heat is judged against the columns that rows have used, however many lie idle.
  const Eigen::ArrayXd used = (share - 0.999 * share.minCoeff()) * volumes.array();
  const double rarity = used.sum() / (heat * used).sum();
  return 1 + surcharge * rarity * std::sqrt(std::min(rarity, 1e3)) * heat;
}

Step ridge_step(double ridge, double wanted, double peak, double hardest, double grid) {
  Step step;
  step.ridge = std::sqrt(wanted - ridge);
  if (grid > 0) step.ridge = std::ceil(step.ridge / grid) * grid;
  step.peak = peak + square(step.ridge);
  step.hardest = hardest;
  return step;
}

}  // namespace gammatwo
