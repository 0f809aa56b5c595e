#include "linalg/corners.hpp"

#include <algorithm>
#include <cmath>

namespace gammatwo {
namespace {

using Starts = std::vector<std::vector<Index>>;

Starts starts_of(const Grid& grid, const std::vector<const Corners*>& queries) {
  Index corners = 0;
  for (const Corners* query : queries) corners += static_cast<Index>(query->size());
  Starts starts(grid.axes(), {0});
  for (Index axis = 0; axis < grid.axes(); ++axis) {
    std::vector<Index>& own = starts[axis];
    // Repeats are dropped as they come, unless the axis is so long that sorting them is quicker.
    std::vector<bool> seen(grid.extent(axis) < 256 * corners ? grid.extent(axis) : 0);
    for (const Corners* query : queries) {
      for (const Corner& corner : *query) {
        const Index position = grid.position(corner.cell, axis);
        if (seen.empty() || !seen[position]) own.push_back(position);
        if (!seen.empty()) seen[position] = true;
      }
    }
    if (!std::is_sorted(own.begin(), own.end())) std::sort(own.begin(), own.end());
    own.erase(std::unique(own.begin(), own.end()), own.end());
  }
  return starts;
}

Grid grid_of(const Starts& starts) {
  std::vector<Index> shape;
  for (const std::vector<Index>& own : starts) shape.push_back(static_cast<Index>(own.size()));
  return Grid(std::move(shape));
}

// A value for each coarse cell in order: `start`, folded with its place on each axis in turn.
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

Corners corners_of(const Grid& grid, Vector cells) {
  require_size(cells.size(), grid.cells(), "a query");
  for (Index axis = 0; axis < grid.axes(); ++axis) {
    const Index stride = grid.stride(axis), slab = stride * grid.extent(axis);
    for (Index first = 0; first < grid.cells(); first += slab) {
      for (Index i = first + slab - 1; i >= first + stride; --i) cells(i) -= cells(i - stride);
    }
  }
  Corners corners;
  for (Index i = 0; i < cells.size(); ++i) {
    if (cells(i) != 0) corners.push_back({i, cells(i)});
  }
  return corners;
}

Vector laid_out(const Grid& grid, const Corners& corners) {
  Vector cells = Vector::Zero(grid.cells());
  for (const Corner& corner : corners) cells(corner.cell) += corner.weight;
  grid.prefix_sums(cells.data());
  return cells;
}

void merge(Corners& corners) {
  std::stable_sort(corners.begin(), corners.end(),
                   [](const Corner& a, const Corner& b) { return a.cell < b.cell; });
  std::size_t kept = 0;
  for (std::size_t i = 0; i < corners.size();) {
    Corner sum{corners[i].cell, 0};
    double magnitude = 0;
    for (; i < corners.size() && corners[i].cell == sum.cell; ++i) {
      sum.weight += corners[i].weight;
      magnitude += std::abs(corners[i].weight);
    }
    if (std::abs(sum.weight) > 1e-14 * magnitude) corners[kept++] = sum;
  }
  corners.resize(kept);
}

Norms norms_of(const Grid& grid, const Corners& corners) {
  if (4 * static_cast<Index>(corners.size()) >= grid.cells()) {  // little could be merged
    const Vector cells = laid_out(grid, corners);
    return {cells.squaredNorm(), cells.lpNorm<Eigen::Infinity>()};
  }
  const CoarseGrid coarse(grid, {&corners});
  const Vector cells = laid_out(coarse.grid(), coarse.moved(corners));
  return {cells.cwiseAbs2().dot(coarse.volumes()), cells.lpNorm<Eigen::Infinity>()};
}

CoarseGrid::CoarseGrid(const Grid& fine, const std::vector<const Corners*>& queries)
    : fine_(fine), starts_(starts_of(fine, queries)), coarse_(grid_of(starts_)) {}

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

Vector CoarseGrid::volumes() const {
  const std::vector<double> volumes =
      folded(starts_, 1.0, [&](double so_far, Index axis, std::size_t i) {
        const std::vector<Index>& own = starts_[axis];
        const Index end = i + 1 < own.size() ? own[i + 1] : fine_.extent(axis);
        return so_far * static_cast<double>(end - own[i]);
      });
  return Eigen::Map<const Vector>(volumes.data(), coarse_.cells());
}

Vector CoarseGrid::sampled(const Vector& fine) const {
  return fine(folded(starts_, Index{0}, [&](Index so_far, Index axis, std::size_t i) {
    return so_far + starts_[axis][i] * fine_.stride(axis);
  }));
}

}  // namespace gammatwo
