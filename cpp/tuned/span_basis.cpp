#include "tuned/span_basis.hpp"

#include <algorithm>
#include <array>
#include <limits>

namespace gammatwo {
namespace {

constexpr Index kMostPivots = 6000;
constexpr Index kMostStoredCorners = Index{1} << 25;
// These are shares of ‖q‖² outside the span. Nearer pivots would make the coefficients drift.
constexpr double kIndependent = 1e-9;
constexpr double kOnlyRounding = 1e-12;
constexpr Index kFewestForOneSolve = 24;

double outside_part(double norm2, double inside) {
  return norm2 - inside > kOnlyRounding * norm2 ? norm2 - inside : 0;
}

// Two corners share the cells beyond both. The terms cancel heavily, hence the extra precision.
double corner_product(const Corners& a, const std::int32_t* a_depths, const Corners& b,
                      const std::int32_t* b_depths, Index axes) {
  long double total = 0;
  for (const Corner& one : a) {
    long double row = 0;
    const std::int32_t* other_depths = b_depths;
    for (const Corner& other : b) {
      std::int64_t shared = 1;
      for (Index axis = 0; axis < axes; ++axis) shared *= std::min(a_depths[axis], *other_depths++);
      row += static_cast<long double>(shared) * other.weight;
    }
    total += row * one.weight;
    a_depths += axes;
  }
  return static_cast<double>(total);
}

}  // namespace

SpanBasis::SpanBasis(const CornerList& pivots, const VectorView& factor) : grid_(pivots.grid) {
  require_size(factor.size(), pivots.size() * (pivots.size() + 1) / 2, "the Cholesky factor");
  for (Index axis = 0; axis < grid_.axes(); ++axis) {
    require(grid_.extent(axis) <= std::numeric_limits<std::int32_t>::max(),
            "an axis of the span form must have under 2**31 cells");
  }
  for (Index i = 0; i < pivots.size(); ++i) {
    push(pivots.queries[i], factor.segment(i * (i + 1) / 2, i + 1));
  }
  move_to(CoarseGrid(grid_, this->pivots()));
}

std::vector<const Corners*> SpanBasis::pivots() const {
  std::vector<const Corners*> all;
  all.reserve(pivots_.size());
  for (const auto& pivot : pivots_) all.push_back(&pivot->corners);
  return all;
}

std::vector<const Corners*> SpanBasis::coarse_pivots() const {
  if (!coarse_->is_coarser()) return pivots();
  std::vector<const Corners*> all;
  all.reserve(moved_.size());
  for (const auto& pivot : moved_) all.push_back(pivot.get());
  return all;
}

Projection SpanBasis::project(const Corners& query) const {
  Vector products(size());
  const double norm2 = inner_products(query, products.data());
  Vector coordinates = from_inner_products(std::move(products));
  const double outside = outside_part(norm2, coordinates.squaredNorm());
  return {std::move(coordinates), norm2, outside};
}

std::pair<RowMatrix, Vector> SpanBasis::project(const Corners* queries, Index count) const {
  RowMatrix rows(count, size());
  Vector outside(count);
  for (Index i = 0; i < count; ++i) outside(i) = inner_products(queries[i], rows.row(i).data());
  if (count < kFewestForOneSolve) {
    for (Index i = 0; i < count; ++i) rows.row(i) = from_inner_products(rows.row(i));
  } else if (size() > 0) {
    Matrix upper(size(), size());
    for (Index i = 0; i < size(); ++i) upper.col(i).head(i + 1) = factor_row(i);
    upper.triangularView<Eigen::Upper>().solveInPlace<Eigen::OnTheRight>(rows);
  }
  for (Index i = 0; i < count; ++i)
    outside(i) = outside_part(outside(i), rows.row(i).squaredNorm());
  return {std::move(rows), std::move(outside)};
}

bool SpanBasis::admits(const Corners& query, const Projection& projection) const {
  return projection.outside > kIndependent * projection.norm2 &&
         size() < std::min(kMostPivots, grid_.cells()) &&
         corner_count_ + static_cast<Index>(query.size()) <= kMostStoredCorners;
}

void SpanBasis::add(Corners query, Vector factor_row) {
  require_size(factor_row.size(), size() + 1, "a pivot's row of the Cholesky factor");
  grid_.require_cells(query);
  push(std::move(query), std::move(factor_row));
  const Corners& added = pivots_.back()->corners;
  if (!coarse_->holds(added)) {
    move_to(coarse_->refined(added));
  } else if (coarse_->is_coarser()) {
    moved_.push_back(std::make_shared<Corners>(coarse_->moved(added)));
  }
}

void SpanBasis::move_to(CoarseGrid grid) {
  coarse_ = std::make_shared<CoarseGrid>(std::move(grid));
  moved_.clear();
  if (!coarse_->is_coarser()) return;
  for (const auto& pivot : pivots_) {
    moved_.push_back(std::make_shared<Corners>(coarse_->moved(pivot->corners)));
  }
}

void SpanBasis::push(Corners query, Vector factor_row) {
  corner_count_ += static_cast<Index>(query.size());
  std::vector<std::int32_t> depths = depths_of(query);
  pivots_.push_back(
      std::make_shared<Pivot>(Pivot{std::move(query), std::move(depths), std::move(factor_row)}));
}

// Both solves take four rows of C at a time, which share each pass over the vector.
Vector SpanBasis::coefficients(Vector x) const {
  for (Index end = size(); end > 0;) {
    const Index first = end >= 4 ? end - 4 : 0;
    for (Index i = end - 1; i >= first; --i) {
      x(i) /= factor_row(i)(i);
      for (Index j = first; j < i; ++j) x(j) -= x(i) * factor_row(i)(j);
    }
    const auto part = [&](Index i) { return x(first + i) * factor_row(first + i).head(first); };
    if (first > 0) x.head(first) -= (part(0) + part(1)) + (part(2) + part(3));
    end = first;
  }
  return x;
}

Vector SpanBasis::from_coefficients(const Vector& coefficients) const {
  Vector coordinates = Vector::Zero(size());
  for (Index i = 0; i < size(); ++i) coordinates.head(i + 1) += coefficients(i) * factor_row(i);
  return coordinates;
}

Vector SpanBasis::from_inner_products(Vector x) const {
  using Lanes = Eigen::Array4d;
  using Load = Eigen::Map<const Lanes>;
  for (Index first = 0; first < size(); first += 4) {
    const Index count = std::min<Index>(4, size() - first);
    std::array<const double*, 4> rows{};
    for (Index i = 0; i < 4; ++i) rows[i] = factor_row(first + std::min(i, count - 1)).data();
    Lanes s0 = Lanes::Zero(), s1 = s0, s2 = s0, s3 = s0;
    for (Index j = 0; j < first; j += 4) {
      const Lanes known = Load(x.data() + j);
      s0 += Load(rows[0] + j) * known;
      s1 += Load(rows[1] + j) * known;
      s2 += Load(rows[2] + j) * known;
      s3 += Load(rows[3] + j) * known;
    }
    std::array<double, 4> dots{s0.sum(), s1.sum(), s2.sum(), s3.sum()};
    for (Index i = 0; i < count; ++i) {
      for (Index j = first; j < first + i; ++j) dots[i] += rows[i][j] * x(j);
      x(first + i) = (x(first + i) - dots[i]) / rows[i][first + i];
    }
  }
  return x;
}

std::vector<std::int32_t> SpanBasis::depths_of(const Corners& query) const {
  std::vector<std::int32_t> depths;
  depths.reserve(query.size() * grid_.axes());
  for (const Corner& corner : query) {
    for (Index axis = 0; axis < grid_.axes(); ++axis) {
      depths.push_back(
          static_cast<std::int32_t>(grid_.extent(axis) - grid_.position(corner.cell, axis)));
    }
  }
  return depths;
}

double SpanBasis::inner_products(const Corners& query, double* products) const {
  const auto corners = static_cast<Index>(query.size());
  const Index pairs = corners * (corner_count_ + corners);
  // A pass over the cells, coarse or fine, can be cheaper than one over the pairs of corners.
  if (coarse_->is_coarser() && pairs > coarse_->grid().cells() && coarse_->holds(query)) {
    Vector cells = laid_out(coarse_->grid(), coarse_->moved(query));
    const double norm2 = cells.cwiseAbs2().dot(coarse_->volumes());
    cells.array() *= coarse_->volumes().array();
    Eigen::Map<Vector>(products, size()) =
        gammatwo::inner_products(coarse_->grid(), coarse_pivots(), std::move(cells));
    return norm2;
  }
  if (pairs > grid_.cells()) {
    Vector cells = laid_out(grid_, query);
    const double norm2 = cells.squaredNorm();
    Eigen::Map<Vector>(products, size()) =
        gammatwo::inner_products(grid_, pivots(), std::move(cells));
    return norm2;
  }
  const std::vector<std::int32_t> depths = depths_of(query);
  for (const auto& pivot : pivots_) {
    *products++ =
        corner_product(query, depths.data(), pivot->corners, pivot->depths.data(), grid_.axes());
  }
  return corner_product(query, depths.data(), query, depths.data(), grid_.axes());
}

Vector combination(const Grid& grid, const std::vector<const Corners*>& queries,
                   const Vector& coefficients) {
  Vector cells = Vector::Zero(grid.cells());
  Index i = 0;
  for (const Corners* query : queries) {
    const double coefficient = coefficients(i++);
    for (const Corner& corner : *query) cells(corner.cell) += coefficient * corner.weight;
  }
  grid.prefix_sums(cells.data());
  return cells;
}

Vector inner_products(const Grid& grid, const std::vector<const Corners*>& queries, Vector cells) {
  grid.suffix_sums(cells.data());
  Vector products(static_cast<Index>(queries.size()));
  Index i = 0;
  for (const Corners* query : queries) {
    double total = 0;
    for (const Corner& corner : *query) total += corner.weight * cells(corner.cell);
    products(i++) = total;
  }
  return products;
}

}  // namespace gammatwo
