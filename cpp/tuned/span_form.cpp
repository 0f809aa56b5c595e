#include "tuned/span_form.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "linalg/threads.hpp"

namespace gammatwo {
namespace {

// The ridge does little for queries over many cells, so it starts small.
constexpr double kSpanRidgeShare = 0.02;
// Rounding a row to the grid then moves no variance by more than one part in this many.
constexpr double kRoundingMargin = 1e8;
constexpr Index kFewestQueriesPerSolve = 256;

// W = basis · diag(prices) · basisᵀ, applied on the coarsest grid that tells the pivots apart.
class SpanPrices final : public Prices {
 public:
  SpanPrices(const SpanBasis& basis, const Vector& spend, double stride, double surcharge)
      : basis_(basis), coarse_(*basis.coarse()), pivots_(basis.coarse_pivots()) {
    const Vector& volumes = coarse_.volumes();
    const Vector prices = column_prices(spend, volumes, stride, surcharge);
    priced_ = volumes.cwiseProduct(prices);
    discounted_ = volumes.cwiseQuotient(prices);
  }

  Vector times(const Vector& x) const override { return weighted(x, priced_); }
  Vector solve_roughly(const Vector& x) const override { return weighted(x, discounted_); }

 private:
  Vector weighted(const Vector& x, const Vector& weights) const {
    Vector cells = combination(coarse_.grid(), pivots_, basis_.coefficients(x));
    cells.array() *= weights.array();
    return basis_.from_inner_products(inner_products(coarse_.grid(), pivots_, std::move(cells)));
  }

  const SpanBasis& basis_;
  const CoarseGrid& coarse_;
  std::vector<const Corners*> pivots_;
  Vector priced_;
  Vector discounted_;
};

}  // namespace

SpanForm::SpanForm(const Grid& cells, double grid)
    : basis_({cells, {}}, Vector()),
      inverse_(0),
      spend_(std::make_shared<Vector>(Vector::Zero(1))),
      peak_(0),
      hardest_(0),
      grid_(grid) {}

SpanForm::SpanForm(SpanBasis basis, Inverse inverse, const VectorView& spend, double hardest,
                   double grid)
    : basis_(std::move(basis)), inverse_(std::move(inverse)), hardest_(hardest), grid_(grid) {
  require_size(spend.size(), basis_.grid().cells(), "the spend");
  require_size(inverse_.size(), basis_.size(), "a row of the inverse");
  spend_ = std::make_shared<Vector>(gathered(Vector(spend), basis_.coarse()->firsts()));
  peak_ = spend.maxCoeff();
}

Vector SpanForm::variances(const CornerList& queries) const {
  require(queries.grid == basis_.grid(), "the queries must be on the form's grid");
  Vector result(queries.size());
  if (inverse_.ridge() == 0) {
    for (Index i = 0; i < queries.size(); ++i) {
      result(i) = queries.queries[i].empty() ? 0 : std::numeric_limits<double>::infinity();
    }
    return result;
  }
  const Index step = std::max(kFewestQueriesPerSolve, basis_.size() / 4);
  const int parts = threads_for(static_cast<double>(queries.size() * basis_.size() * 32));
  in_parallel(parts, [&](int part) {
    const Index end = queries.size() * (part + 1) / parts;
    for (Index start = queries.size() * part / parts; start < end; start += step) {
      const Index count = std::min(step, end - start);
      const auto [coordinates, outside] = basis_.project(&queries.queries[start], count);
      result.segment(start, count) = outside / inverse_.ridge();
      if (basis_.size() > 0) result.segment(start, count) += inverse_.quadratics(coordinates);
    }
  });
  return result;
}

Vector SpanForm::solve(const VectorView& x) const {
  require_size(x.size(), basis_.grid().cells(), "a vector");
  require(inverse_.ridge() > 0, "the factorization must have taken a step");
  const Vector inside =
      basis_.from_inner_products(inner_products(basis_.grid(), basis_.pivots(), x));
  const Vector change = inverse_.times(inside) - inside / inverse_.ridge();
  return x / inverse_.ridge() +
         combination(basis_.grid(), basis_.pivots(), basis_.coefficients(change));
}

double SpanForm::ridge_wanted(const Demand& demand, double outside, bool can_pivot) const {
  const double ridge = inverse_.ridge();
  const auto cells = static_cast<double>(basis_.grid().cells());
  double wanted = std::max(conditioning_ridge(ridge, peak_, demand, kSpanRidgeShare),
                           kRoundingMargin * cells * square(grid_));
  // The ridge alone answers what cannot join the span, and gets half of the target for it.
  if (!can_pivot && 2 * outside > ridge) wanted = std::max(wanted, 2.2 * outside);
  return wanted;
}

std::optional<Step> SpanForm::propose(const Corners& query, double target,
                                      const Tuning& tuning) const {
  require(target > 0, "the target variance must be positive");
  const double scale = norms_of(basis_.grid(), query).largest, ridge = inverse_.ridge();
  if (scale == 0) return std::nullopt;
  const Projection projection = basis_.project(query);
  const Vector unit = projection.coordinates / scale;
  const double outside = projection.outside / scale / scale;
  target = target / scale / scale;

  const Vector image = ridge > 0 ? inverse_.times(unit) : unit;
  const double inside = unit.dot(image);
  if (ridge > 0 && inside + outside / ridge <= target) return std::nullopt;

  const Demand demand{1 / target, projection.norm2 / scale / scale / target};
  const double hardest = std::max(hardest_, demand.most);
  const bool can_pivot = basis_.admits(query, projection);
  const double wanted = ridge_wanted(demand, outside / target, can_pivot);
  if (wanted > ridge) return ridge_step(ridge, wanted * (1 + 1e-9), peak_, hardest, grid_);
  if (can_pivot) return pivot_step(query, projection);

  // Coordinates are less exact than cells, and are found afresh each time the query is asked.
  const Demand inexact{demand.least, 16 * demand.most};
  const double aim = safely_under(target, ridge, inexact) * (1 - 1e-9) - outside / ridge;
  const double stride = stride_of(inside, aim, peak_);
  const RowSearch search(inverse_, SpanPrices(basis_, *spend_, stride, tuning.surcharge), unit,
                         image, aim, Effort::kExact);
  for (const Vector& direction : {search.direction(aim, stride, tuning.hedges_cost), unit}) {
    const double length =
        scale_to_remove(inside - aim, image.dot(direction), inverse_.quadratic(direction));
    if (std::isnan(length)) continue;
    Step step = step_for_row(length * direction);
    if (rows_overspend(step.peak, ridge, hardest)) break;
    step.hardest = hardest;
    return step;
  }
  return ridge_step(ridge, std::max(hardest, ridge) * (1 + 1e-6), peak_, hardest, grid_);
}

std::optional<Step> SpanForm::step_for_query(const Corners& query) const {
  const Projection projection = basis_.project(query);
  if (!basis_.admits(query, projection)) return std::nullopt;
  return pivot_step(query, projection);
}

Step SpanForm::pivot_step(const Corners& query, const Projection& projection) const {
  Step step;
  step.pivot = query;
  step.image.resize(basis_.size() + 1);
  step.image << projection.coordinates, std::sqrt(projection.outside);
  step.peak = peak_;
  step.hardest = hardest_;
  return step;
}

Step SpanForm::step_for_row(const VectorView& coordinates) const {
  require_size(coordinates.size(), basis_.size(), "a row");
  return described(coordinates, basis_.coefficients(coordinates));
}

Step SpanForm::step_for_coefficients(const VectorView& coefficients) const {
  require_size(coefficients.size(), basis_.size(), "a row");
  return described(basis_.from_coefficients(coefficients), coefficients);
}

Step SpanForm::step_for_ridge(double wanted) const {
  require(wanted > inverse_.ridge(), "the ridge can only grow");
  return ridge_step(inverse_.ridge(), wanted, peak_, hardest_, grid_);
}

Step SpanForm::described(const Vector& coordinates, Vector coefficients) const {
  require(inverse_.ridge() > 0, "the ridge must come before any row");
  Step step;
  step.grid = basis_.coarse();
  step.row = on_coarse_cells(coefficients);
  if (grid_ > 0) step.row = (step.row.array() / grid_).rint() * grid_;
  step.coefficients = std::move(coefficients);
  step.image = inverse_.times(coordinates);
  step.leverage = coordinates.dot(step.image);
  step.gain = on_coarse_cells(basis_.coefficients(step.image / (1 + step.leverage)));
  step.peak = (*spend_ + step.row.cwiseAbs2()).maxCoeff();
  step.hardest = hardest_;
  return step;
}

// These are the very numbers that the fine cells would get, since the sums skip only zeros.
Vector SpanForm::on_coarse_cells(const Vector& coefficients) const {
  return combination(basis_.coarse()->grid(), basis_.coarse_pivots(), coefficients);
}

void SpanForm::append(const Step& step) {
  if (step.ridge > 0) {
    inverse_.add_ridge(square(step.ridge));
    spend_ = std::make_shared<Vector>(spend_->array() + square(step.ridge));
  } else if (!step.pivot.empty()) {
    const std::shared_ptr<const CoarseGrid> before = basis_.coarse();
    basis_.add(step.pivot, step.image);
    if (basis_.coarse() != before) {
      spend_ = std::make_shared<Vector>(gathered(*spend_, before->owners_of(*basis_.coarse())));
    }
    inverse_.grow();
  } else {
    require_size(step.image.size(), basis_.size(), "a step's row");
    require_size(step.row.size(), spend_->size(), "a step's row");
    inverse_.add_row(step.image, step.leverage);
    spend_ = std::make_shared<Vector>(*spend_ + step.row.cwiseAbs2());
  }
  peak_ = step.peak;
  hardest_ = step.hardest;
}

}  // namespace gammatwo
