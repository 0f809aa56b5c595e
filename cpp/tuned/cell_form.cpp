#include "tuned/cell_form.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "tuned/row_search.hpp"

namespace gammatwo {
namespace {

// Rounding a row that moves a variance by less than this share is left out of P.
constexpr double kInvisibleRounding = 1e-8;

}  // namespace

CellForm::CellForm(Index cells, double grid)
    : CellForm(Inverse(cells), Vector::Zero(checked_size(cells, 0, "the columns")), 0, grid) {}

CellForm::CellForm(Inverse inverse, Vector spend, double hardest, double grid)
    : inverse_(std::move(inverse)), spend_(std::move(spend)), hardest_(hardest), grid_(grid) {
  require(inverse_.size() > 0, "a factorization needs at least one column");
  require_size(spend_.size(), inverse_.size(), "the spend");
  peak_ = spend_.maxCoeff();
}

Vector CellForm::variances(const RowsView& queries) const {
  require_size(queries.cols(), cells(), "a query");
  if (inverse_.ridge() > 0) return inverse_.quadratics(queries);
  const Vector largest = queries.cwiseAbs().rowwise().maxCoeff();
  return (largest.array() > 0).select(std::numeric_limits<double>::infinity(), largest);
}

Vector CellForm::solve(const VectorView& x) const {
  require_size(x.size(), cells(), "a vector");
  require(inverse_.ridge() > 0, "the factorization must have taken a step");
  return inverse_.times(x);
}

std::optional<Step> CellForm::propose(const VectorView& q, double target,
                                      const Tuning& tuning) const {
  require_size(q.size(), cells(), "a query");
  require(target > 0, "the target variance must be positive");
  const double scale = q.lpNorm<Eigen::Infinity>();
  if (scale == 0) return std::nullopt;
  const Vector unit = q / scale;
  target = target / scale / scale;

  const double ridge = inverse_.ridge();
  const Vector image = ridge > 0 ? inverse_.times(unit) : Vector();
  const double variance = ridge > 0 ? unit.dot(image) : 0;
  if (ridge > 0 && variance <= target) return std::nullopt;

  const Demand demand{1 / target, unit.squaredNorm() / target};
  const double hardest = std::max(hardest_, demand.most);
  const double wanted = conditioning_ridge(ridge, peak_, demand, tuning.cell_ridge_share);
  if (wanted > ridge) return ridge_step(ridge, wanted, peak_, hardest, grid_);

  require(ridge > 0, "a query and the form that it extends must be finite");
  const double aim = safely_under(target, ridge, demand);
  const double stride = stride_of(variance, aim, peak_);
  const DiagonalPrices prices(
      column_prices(spend_, Vector::Ones(cells()), stride, tuning.surcharge));
  const RowSearch search(inverse_, prices, unit, image, aim, Effort::kRough);
  Step step = row_reaching(search.direction(aim, stride, tuning.hedges_cost), image, variance, aim);
  if (step.row.size() == 0) step = row_reaching(unit, image, variance, aim);
  if (step.row.size() == 0 || rows_overspend(step.peak, ridge, hardest)) {
    return ridge_step(ridge, hardest * (1 + 1e-10), peak_, hardest, grid_);
  }
  step.hardest = hardest;
  step.variance = step.variance * scale * scale;
  return step;
}

// Returns the multiple of `direction` that leaves the variance at `aim`; no row if there is none.
Step CellForm::row_reaching(const Vector& direction, const Vector& query_image, double variance,
                            double aim) const {
  const Vector image = inverse_.times(direction);
  const double leverage = direction.dot(image);
  const double scale = scale_to_remove(variance - aim, query_image.dot(direction), leverage);
  if (std::isnan(scale)) return {};
  const double rounding = grid_ * std::sqrt(static_cast<double>(cells()) / inverse_.ridge());
  if (rounding < kInvisibleRounding) {
    Step step = described(on_grid(scale * direction), scale * image, square(scale) * leverage);
    step.variance = aim;
    return step;
  }
  // The grid is coarse against this row: lengthen it until the rounded row does the job.
  for (int attempt = 0; attempt < 32; ++attempt) {
    Step step = step_for_row((1 + std::ldexp(1e-8, attempt)) * scale * direction);
    step.variance = variance - square(query_image.dot(step.row)) / (1 + step.leverage);
    if (step.variance <= aim) return step;
  }
  return {};
}

Step CellForm::step_for_row(const VectorView& row) const {
  require_size(row.size(), cells(), "a row");
  require(inverse_.ridge() > 0, "the ridge must come before any row");
  Vector rounded = on_grid(row);
  Vector image = inverse_.times(rounded);
  const double leverage = rounded.dot(image);
  return described(std::move(rounded), std::move(image), leverage);
}

Step CellForm::step_for_ridge(double wanted) const {
  require(wanted > inverse_.ridge(), "the ridge can only grow");
  return ridge_step(inverse_.ridge(), wanted, peak_, hardest_, grid_);
}

void CellForm::append(const Step& step) {
  if (step.ridge > 0) {
    inverse_.add_ridge(square(step.ridge));
    spend_.array() += square(step.ridge);
  } else {
    require_size(step.image.size(), cells(), "a step's row");
    require_size(step.row.size(), cells(), "a step's row");
    inverse_.add_row(step.image, step.leverage);
    spend_ += step.row.cwiseAbs2();
  }
  peak_ = step.peak;
  hardest_ = step.hardest;
}

Step CellForm::described(Vector row, Vector image, double leverage) const {
  Step step;
  step.leverage = leverage;
  step.gain = image / (1 + step.leverage);
  step.peak = (spend_ + row.cwiseAbs2()).maxCoeff();
  step.hardest = hardest_;
  step.row = std::move(row);
  step.image = std::move(image);
  return step;
}

Vector CellForm::on_grid(const VectorView& row) const {
  if (grid_ == 0) return row;
  return (row.array() / grid_).rint() * grid_;
}

}  // namespace gammatwo
