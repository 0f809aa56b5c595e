#include "linalg/corners.hpp"

#include <algorithm>
#include <cmath>

#include "linalg/coarse_grid.hpp"

namespace gammatwo {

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

}  // namespace gammatwo
