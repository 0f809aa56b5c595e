#include "walks/portable_form.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

namespace gammatwo {
namespace {

constexpr double kFirstRidgeShare = 0.17;
constexpr int kMostIterations = 24;

// Returns x to a whole power of at least 1.
Eigen::ArrayXd powers(Eigen::ArrayXd x, int exponent) {
  Eigen::ArrayXd result = Eigen::ArrayXd::Ones(x.size());
  for (; exponent > 0; exponent /= 2) {
    x = (x < 1e-20).select(0.0, x);  // no subnormal, which a process may be set to flush
    if (exponent % 2 == 1) result *= x;
    x *= x;
  }
  return result;
}

// Prices the columns as `column_prices` does.
Vector portable_prices(const Vector& spend, double stride) {
  const Eigen::ArrayXd share = (spend.array() / spend.maxCoeff()).max(1e-3);
  const Vector heat = powers(share, static_cast<int>(std::ceil(3.1 / std::sqrt(stride))));
  const Vector used = share - 0.999 * share.minCoeff();
  const double rarity = portable_dot(used, Vector::Ones(used.size())) / portable_dot(used, heat);
  return 1 + (0.28 * rarity * std::sqrt(std::min(rarity, 1e3))) * heat.array();
}

// Searches for rows that remove `excess` from q K qᵀ, in units where ζ = 1.
class GradientSearch {
 public:
  struct Candidate {
    Vector row;
    Vector image;  // K row
    double cost;   // infinite if no multiple of the direction would do
  };

  GradientSearch(const PortableInverse& inverse, Vector prices, Vector image, double excess)
      : inverse_(inverse), prices_(std::move(prices)), image_(std::move(image)), excess_(excess) {}

  Candidate along(const Vector& direction, const Vector& image) const {
    const double slack =
        square(portable_dot(image_, direction)) / excess_ - portable_dot(direction, image);
    if (!(slack > 0)) return {{}, {}, std::numeric_limits<double>::infinity()};
    const double root = std::sqrt(slack);
    return {direction / root, image / root,
            portable_dot(direction, direction.cwiseProduct(prices_)) / slack};
  }

  // The cheapest row, if it costs μ, is along (W + μK)⁻¹ K q. This is by conjugate gradients.
  Candidate for_cost(double mu, int iterations) const {
    Vector x = Vector::Zero(image_.size()), kx = x, residual = image_;
    Vector p = residual.cwiseQuotient(prices_);
    double size = portable_dot(residual, p);
    for (const double enough = 1e-6 * size; iterations > 0 && size > enough; --iterations) {
      const Vector kp = inverse_.scaled_times(p);
      const Vector product = prices_.cwiseProduct(p) + mu * kp;
      const double length = size / portable_dot(p, product), before = size;
      x += length * p;
      kx += length * kp;
      residual -= length * product;
      const Vector next = residual.cwiseQuotient(prices_);
      size = portable_dot(residual, next);
      p = next + (size / before) * p;
    }
    return along(x, kx);
  }

 private:
  const PortableInverse& inverse_;
  Vector prices_;
  Vector image_;
  double excess_;
};

double fourth_root(double x) { return std::sqrt(std::sqrt(x)); }

}  // namespace

PortableForm::PortableForm(Index cells)
    : PortableForm(PortableInverse(cells), Vector::Zero(cells), 0) {}

PortableForm::PortableForm(PortableInverse inverse, Vector spend, double hardest)
    : inverse_(std::move(inverse)), spend_(std::move(spend)), hardest_(hardest) {
  require(inverse_.size() > 0, "a factorization needs at least one column");
  require_size(spend_.size(), inverse_.size(), "the spend");
}

std::optional<Step> PortableForm::propose(const VectorView& q, double target) const {
  require_size(q.size(), cells(), "a vector");
  const double scale = q.lpNorm<Eigen::Infinity>();
  if (scale == 0) return std::nullopt;
  const Vector unit = q / scale;
  const Vector image = inverse_.scaled_times(unit);
  const double ridge = inverse_.ridge(), peak = spend_.maxCoeff();
  const double least = scale * scale / target, norm2 = portable_dot(unit, unit);
  const double variance = portable_dot(unit, image), wanted = ridge / least;
  if (ridge > 0 && variance <= wanted) return std::nullopt;

  Step step;
  step.hardest = std::max(hardest_, norm2 * least);
  const auto raising_to = [&](double level) {
    step.ridge = std::sqrt(std::max(level, 2 * ridge) - ridge);
    return step;
  };
  if (ridge < std::max(peak, least) / 500) {
    return raising_to(std::max(kFirstRidgeShare * least, peak / 250));
  }

  // The aim is far enough under that q is then surely covered, however its variance is rounded.
  const double aim = wanted * (1 - 1e-8);
  const double stride = std::max((1 / aim - 1 / variance) * ridge / peak, 1e-4);
  const GradientSearch search(inverse_, portable_prices(spend_, stride), image, variance - aim);
  const GradientSearch::Candidate plain = search.along(unit, image);
  const double cost = std::min(
      {plain.cost, search.for_cost(plain.cost, 1).cost, search.for_cost(plain.cost / 2, 3).cost});
  const double hedge = 1.2 * fourth_root(stride / std::max(variance / norm2, 3e-4));
  GradientSearch::Candidate chosen = search.for_cost(hedge * cost, kMostIterations);
  if (!(chosen.cost <= 2 * cost)) chosen = search.for_cost(cost, kMostIterations);
  if (!(chosen.cost <= 2 * cost)) chosen = plain;
  if (chosen.row.size() == 0) return raising_to(step.hardest * (1 + 1e-8));

  step.row = std::sqrt(ridge) * chosen.row;
  if ((spend_ + step.row.cwiseAbs2()).maxCoeff() - ridge > 2 * step.hardest) {
    return raising_to(step.hardest * (1 + 1e-8));
  }
  const Vector exact = inverse_.scaled_times(chosen.row);
  step.image = exact / std::sqrt(1 + portable_dot(chosen.row, exact));
  return step;
}

void PortableForm::append(const Step& step) {
  if (step.ridge > 0) {
    inverse_.raise_ridge(inverse_.ridge() + square(step.ridge));
    spend_.array() += square(step.ridge);
  } else {
    inverse_.downdate(step.image);
    spend_ += step.row.cwiseAbs2();
  }
  hardest_ = step.hardest;
}

}  // namespace gammatwo
