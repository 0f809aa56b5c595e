#include "time/row.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "linalg/dense.hpp"
#include "noise/measurement.hpp"
#include "time/answers.hpp"
#include "tuned/step.hpp"
#include "tuned/stretch_search.hpp"

namespace gammatwo {
namespace {

constexpr double kMostMergedShare = 0.75;  // of the target

using CellMask = Eigen::Array<bool, Eigen::Dynamic, 1>;

struct RowGoal {
  Vector q;
  Vector image;  // P q
  double aim;    // for q P qᵀ
  double target;
};

// Finds a row on the usable cells alone, or nothing if none would do.
std::optional<Vector> row_on(const Timeline& line, const RowGoal& goal, const CellMask& is_usable) {
  std::vector<Index> cells;
  for (Index cell = 0; cell < line.cells(); ++cell) {
    if (is_usable(cell)) cells.push_back(cell);
  }
  const bool is_whole = is_usable.all();
  const RowMatrix block = is_whole ? RowMatrix() : RowMatrix(line.covariance()(cells, cells));
  const RowMatrix& covariance = is_whole ? line.covariance() : block;
  const Vector image = goal.image(cells);
  const double excess = goal.q.dot(goal.image) - goal.aim;
  // These cells tell of q only through its regression on them.
  const Vector seen = is_whole ? goal.q : Vector(solve_positive_definite(covariance, image));
  const double aim = is_whole ? goal.aim : seen.dot(image) - excess;
  if (aim < 1e-3 * goal.target) return std::nullopt;

  const Vector spend = line.spend()(cells);
  const Vector volumes = line.partition().volumes(cells).cast<double>();
  const Vector hedged =
      stretch_direction(covariance, seen, spend, volumes, aim, kTimeRidgeShare / goal.target);
  const double grid = std::ldexp(1.0, -kGridBits);
  for (const Vector* direction : {&hedged, &seen}) {
    const double scale =
        scale_to_remove(excess, image.dot(*direction), direction->dot(covariance * *direction));
    if (std::isnan(scale)) continue;
    for (const double margin : {0.0, 1e-9, 1e-6, 1e-3, 1.0, 1e3}) {  // against the rounding
      const Vector entries = (*direction * ((1 + margin) * scale / grid)).unaryExpr([&](double x) {
        return std::nearbyint(x) * grid;
      });
      const double removed = square(image.dot(entries)) / (1 + entries.dot(covariance * entries));
      if (!(removed >= excess - 5e-11 * goal.target)) continue;
      Vector row = Vector::Zero(line.cells());
      row(cells) = entries;
      return row;
    }
  }
  return std::nullopt;
}

// Returns the least that any period of each cell may still be charged.
Eigen::ArrayXd left_by_cell(const Timeline& line, const Vector& left) {
  Eigen::ArrayXd least =
      Eigen::ArrayXd::Constant(line.cells(), std::numeric_limits<double>::infinity());
  for (Index period = 0; period < line.periods(); ++period) {
    const Index owner = line.partition().owners(period);
    if (owner >= 0) least(owner) = std::min(least(owner), std::max(left(period), 0.0));
  }
  return least;
}

}  // namespace

std::optional<Vector> row_for(const Timeline& line, const PeriodSets& set, double target,
                              const Headroom& room) {
  std::vector<StageWeights> stages = stage_weights(line, set);
  RowGoal goal{stages.back().weights.row(0).transpose(), {}, target * (1 - 1e-10), target};
  stages.pop_back();
  for (const StageWeights& stage : stages) goal.aim -= stage_variances(line, stage)(0);
  if (goal.aim < (1 - kMostMergedShare) * target) return std::nullopt;
  goal.image = line.covariance() * goal.q;
  if (goal.q.dot(goal.image) <= goal.aim) return Vector::Zero(line.cells());

  const Eigen::ArrayXd left = left_by_cell(line, room.left);
  const auto overdrawn = [&](const Vector& row) -> CellMask { return row.array().square() > left; };
  std::optional<Vector> cheapest = row_on(line, goal, CellMask::Constant(line.cells(), true));
  std::optional<Vector> row = cheapest;
  CellMask is_usable = left > 0;
  // Each try drops the cells that the last one overdrew. The last two keep to the set's own cells.
  for (int attempt = 0; attempt < 5 && row && overdrawn(*row).any(); ++attempt) {
    is_usable = is_usable && !overdrawn(*row);
    if (attempt >= 3) is_usable = is_usable && goal.q.array() != 0;
    row = row_on(line, goal, is_usable);
  }
  if (!row || overdrawn(*row).any()) return cheapest;
  const bool is_worthwhile =
      room.is_wanted_at_any_price || row->cwiseAbs2().maxCoeff() * target <= 1;
  return is_worthwhile ? row : cheapest;
}

}  // namespace gammatwo
