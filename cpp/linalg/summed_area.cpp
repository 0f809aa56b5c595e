#include "linalg/summed_area.hpp"

#include <algorithm>
#include <array>
#include <atomic>
#include <cmath>

#include "linalg/threads.hpp"

namespace gammatwo {
namespace {

void require_range(const Grid& grid, Index lo, Index hi) {
  require(grid.axes() == 1 && 0 <= lo && lo <= hi && hi <= grid.cells(),
          "a range needs one axis, and 0 <= lo <= hi <= its size");
}

template <class Table>
Vector at_each(const Table& table, const Boxes& boxes) {
  const Index axes = table.grid().axes();
  Vector values(boxes.count);
  Corners corners;
  for (Index i = 0; i < boxes.count; ++i) {
    if (axes != 1) table.grid().box_corners(boxes.lo + i * axes, boxes.hi + i * axes, corners);
    values(i) = axes == 1 ? table.range(boxes.lo[i], boxes.hi[i]) : table(corners);
  }
  return values;
}

}  // namespace

SummedVector::SummedVector(Grid grid, const VectorView& x) : grid_(std::move(grid)) {
  require_size(x.size(), grid_.cells(), "the summed vector");
  auto sums = std::make_shared<std::vector<long double>>(x.begin(), x.end());
  grid_.suffix_sums(sums->data());
  sums_ = std::move(sums);
}

double SummedVector::operator()(const Corners& corners) const {
  long double total = 0;
  for (const Corner& corner : corners) total += corner.weight * from(corner.cell);
  return static_cast<double>(total);
}

Vector SummedVector::operator()(const Boxes& boxes) const { return at_each(*this, boxes); }

double SummedVector::range(Index lo, Index hi) const {
  require_range(grid_, lo, hi);
  return lo < hi ? static_cast<double>(from(lo) - (hi < grid_.cells() ? from(hi) : 0)) : 0;
}

double SummedVector::dot(const CoarseVector& row) const {
  require(row.grid->fine() == grid_, "a row must be on the table's grid");
  const std::vector<long double> sums = row.grid->sums(*sums_);
  const Vector added = added_.grid ? added_.on(*row.grid) : Vector::Zero(row.values.size());
  long double total = 0;
  for (Index i = 0; i < added.size(); ++i) {
    total += row.values(i) * (sums[i] + added(i) * row.grid->volumes()(i));
  }
  return static_cast<double>(total);
}

SummedVector SummedVector::plus(CoarseVector more) const {
  require(more.grid->fine() == grid_, "a row must be on the table's grid");
  if (added_.grid) more.values += added_.on(*more.grid);
  SummedVector sum = *this;
  sum.added_sums_.assign(more.values.begin(), more.values.end());
  for (Index i = 0; i < more.values.size(); ++i) sum.added_sums_[i] *= more.grid->volumes()(i);
  more.grid->grid().suffix_sums(sum.added_sums_.data());
  sum.added_ = std::move(more);
  return sum;
}

long double SummedVector::from(Index cell) const {
  return (*sums_)[cell] + (added_.grid ? added_from(cell, 0, 0) : 0);
}

// Within a coarse cell, a suffix sum is linear along each axis.
long double SummedVector::added_from(Index cell, Index axis, Index coarse_cell) const {
  if (axis == grid_.axes()) return added_sums_[coarse_cell];
  const CoarseGrid& coarse = *added_.grid;
  const std::vector<Index>& starts = coarse.starts(axis);
  const Index position = grid_.position(cell, axis), stride = coarse.grid().stride(axis);
  const Index place = std::upper_bound(starts.begin(), starts.end(), position) - starts.begin() - 1;
  const long double whole = added_from(cell, axis + 1, coarse_cell + place * stride);
  if (position == starts[place]) return whole;
  const Index end = coarse.end(axis, place);
  const long double beyond =
      end < grid_.extent(axis) ? added_from(cell, axis + 1, coarse_cell + (place + 1) * stride) : 0;
  return beyond + (whole - beyond) * (end - position) / (end - starts[place]);
}

SummedMatrix::SummedMatrix(Grid grid, Matrix p) : grid_(std::move(grid)), sums_(std::move(p)) {
  require_size(sums_.rows(), grid_.cells(), "a column of the summed matrix");
  for (Index j = 0; j < sums_.cols(); ++j) grid_.suffix_sums(sums_.col(j).data());
  grid_.suffix_sums(sums_.data(), sums_.rows());
  diagonal_ = sums_.diagonal();
}

double SummedMatrix::operator()(const Corners& corners) const {
  double total = 0;
  for (std::size_t i = 0; i < corners.size(); ++i) {
    const Corner& a = corners[i];
    double row = a.weight * diagonal_(a.cell);
    for (std::size_t j = 0; j < i; ++j) {
      row += 2 * corners[j].weight * sums_(a.cell, corners[j].cell);
    }
    total += a.weight * row;
  }
  return std::max(total, 0.0);
}

Vector SummedMatrix::operator()(const Boxes& boxes) const { return at_each(*this, boxes); }

double SummedMatrix::range(Index lo, Index hi) const {
  require_range(grid_, lo, hi);
  if (lo == hi) return 0;
  if (hi == grid_.cells()) return diagonal_(lo);
  return std::max(diagonal_(lo) + (diagonal_(hi) - 2 * sums_(hi, lo)), 0.0);
}

bool SummedMatrix::answer_ranges(const SummedVector& x, const Boxes& ranges, double target,
                                 double* values, double* stds) const {
  require(grid_.axes() == 1 && x.grid() == grid_, "ranges need both tables on one axis");
  constexpr Index kChunk = 256;
  const Index cells = grid_.cells();
  // Two doubles hold an extended sum exactly, and are far quicker to subtract.
  struct Mark {
    double leading, trailing, diagonal;
  };
  std::vector<Mark> marks(cells + 1);
  for (Index i = 0; i < cells; ++i) {
    const auto leading = static_cast<double>(x.from(i));
    marks[i] = {leading, static_cast<double>(x.from(i) - leading), diagonal_(i)};
  }
  const int parts = threads_for(8 * static_cast<double>(ranges.count));
  std::atomic<bool> are_covered{true};
  in_parallel(parts, [&](int part) {
    const Index end = ranges.count * (part + 1) / parts;
    std::array<const double*, kChunk> shared{};
    for (Index start = ranges.count * part / parts; start < end && are_covered; start += kChunk) {
      // A chunk's entries of the matrix are fetched while its values are worked out.
      const Index stop = std::min(start + kChunk, end);
      for (Index i = start; i < stop; ++i) {
        const Index lo = ranges.lo[i], hi = ranges.hi[i];
        if (lo < 0 || lo > hi || hi > cells) return void(are_covered = false);
        const Mark &from = marks[lo], &to = marks[hi];
        shared[i - start] = hi < cells ? sums_.data() + lo * cells + hi : &to.diagonal;
        __builtin_prefetch(shared[i - start], 0, 2);
        values[i] = (from.leading - to.leading) + (from.trailing - to.trailing);
      }
      for (Index i = start; i < stop; ++i) {
        const double beyond = marks[ranges.hi[i]].diagonal - 2 * *shared[i - start];
        stds[i] = std::max(marks[ranges.lo[i]].diagonal + beyond, 0.0);
      }
      Eigen::Map<Eigen::ArrayXd> chunk(stds + start, stop - start);
      if (!(chunk.maxCoeff() <= target)) are_covered = false;
      chunk = chunk.sqrt();
    }
  });
  return are_covered;
}

}  // namespace gammatwo
