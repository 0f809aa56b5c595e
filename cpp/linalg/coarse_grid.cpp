#include "linalg/coarse_grid.hpp"

#include <algorithm>
#include <numeric>

namespace gammatwo {
namespace {

using Starts = CoarseGrid::Starts;

Starts starts_of(const Grid& grid, const std::vector<const Corners*>& queries, Starts starts) {
  Index corners = 0;
  for (const Corners* query : queries) corners += static_cast<Index>(query->size());
  for (Index axis = 0; axis < grid.axes(); ++axis) {
    std::vector<Index>& own = starts[axis];
    const auto earlier = static_cast<std::ptrdiff_t>(own.size());
    // Repeats are dropped as they come, unless the axis is so long that sorting them is quicker.
    std::vector<bool> seen(grid.extent(axis) < 256 * corners ? grid.extent(axis) : 0);
    for (const Corners* query : queries) {
      for (const Corner& corner : *query) {
        const Index position = grid.position(corner.cell, axis);
        if (seen.empty() || !seen[position]) own.push_back(position);
        if (!seen.empty()) seen[position] = true;
      }
    }
    std::sort(own.begin() + earlier, own.end());
    std::inplace_merge(own.begin(), own.begin() + earlier, own.end());
    own.erase(std::unique(own.begin(), own.end()), own.end());
  }
  return starts;
}

Grid grid_of(const Starts& starts) {
  std::vector<Index> shape;
  for (const std::vector<Index>& own : starts) shape.push_back(static_cast<Index>(own.size()));
  return Grid(std::move(shape));
}

// Returns a value for each coarse cell in order: `start`, folded with its place on each axis in
// turn.
template <class Scalar, class Fold>
std::vector<Scalar> folded(const Starts& starts, Scalar start, Fold fold) {
  std::vector<Scalar> values{start};
  for (std::size_t axis = 0; axis < starts.size(); ++axis) {
    std::vector<Scalar> next;
    next.reserve(values.size() * starts[axis].size());
    for (const Scalar value : values) {
      for (std::size_t i = 0; i < starts[axis].size(); ++i) {
        next.push_back(fold(value, static_cast<Index>(axis), i));
      }
    }
    values = std::move(next);
  }
  return values;
}

}  // namespace

CoarseGrid::CoarseGrid(const Grid& fine, const std::vector<const Corners*>& queries)
    : CoarseGrid(fine, starts_of(fine, queries, Starts(fine.axes(), {0}))) {}

CoarseGrid::CoarseGrid(Grid fine, Starts starts)
    : fine_(std::move(fine)), starts_(std::move(starts)), coarse_(grid_of(starts_)) {
  const std::vector<double> volumes =
      folded(starts_, 1.0, [&](double so_far, Index axis, std::size_t i) {
        return so_far * static_cast<double>(end(axis, i) - starts_[axis][i]);
      });
  volumes_ = Eigen::Map<const Vector>(volumes.data(), coarse_.cells());
}

CoarseGrid CoarseGrid::refined(const Corners& query) const {
  return {fine_, starts_of(fine_, {&query}, starts_)};
}

bool CoarseGrid::refines(const CoarseGrid& other) const {
  if (!(fine_ == other.fine_)) return false;
  for (Index axis = 0; axis < fine_.axes(); ++axis) {
    const std::vector<Index>&own = starts_[axis], &theirs = other.starts_[axis];
    if (!std::includes(own.begin(), own.end(), theirs.begin(), theirs.end())) return false;
  }
  return true;
}

bool CoarseGrid::holds(const Corners& corners) const {
  for (Index axis = 0; axis < fine_.axes(); ++axis) {
    if (coarse_.extent(axis) == fine_.extent(axis)) continue;
    const std::vector<Index>& own = starts_[axis];
    for (const Corner& corner : corners) {
      if (!std::binary_search(own.begin(), own.end(), fine_.position(corner.cell, axis))) {
        return false;
      }
    }
  }
  return true;
}

Corners CoarseGrid::moved(const Corners& corners) const {
  Corners result = corners;
  if (coarse_.cells() == fine_.cells()) return result;
  for (Corner& corner : result) {
    Index cell = 0;
    for (Index axis = 0; axis < fine_.axes(); ++axis) {
      const std::vector<Index>& own = starts_[axis];
      const auto at = std::lower_bound(own.begin(), own.end(), fine_.position(corner.cell, axis));
      cell += (at - own.begin()) * coarse_.stride(axis);
    }
    corner.cell = cell;
  }
  return result;
}

std::vector<Index> CoarseGrid::firsts() const {
  return folded(starts_, Index{0}, [&](Index so_far, Index axis, std::size_t i) {
    return so_far + starts_[axis][i] * fine_.stride(axis);
  });
}

std::vector<Index> CoarseGrid::owners(const Starts& positions) const {
  Starts places = positions;
  for (Index axis = 0; axis < fine_.axes(); ++axis) {
    std::size_t place = 0;
    for (Index& position : places[axis]) {
      while (end(axis, place) <= position) ++place;
      position = static_cast<Index>(place) * coarse_.stride(axis);
    }
  }
  return folded(places, Index{0},
                [&](Index so_far, Index axis, std::size_t i) { return so_far + places[axis][i]; });
}

std::vector<Index> CoarseGrid::owners() const {
  Starts positions;
  for (Index axis = 0; axis < fine_.axes(); ++axis) {
    std::vector<Index>& own = positions.emplace_back(fine_.extent(axis));
    std::iota(own.begin(), own.end(), 0);
  }
  return owners(positions);
}

std::vector<Index> CoarseGrid::owners_of(const CoarseGrid& finer) const {
  require(finer.refines(*this), "a coarse grid can only be refined");
  return owners(finer.starts_);
}

Vector CoarseVector::on(const CoarseGrid& finer) const {
  return &finer == grid.get() ? values : gathered(values, grid->owners_of(finer));
}

Vector CoarseVector::laid_out() const {
  return grid->is_coarser() ? gathered(values, grid->owners()) : values;
}

}  // namespace gammatwo
