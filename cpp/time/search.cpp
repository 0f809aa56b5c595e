#include "time/search.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "noise/measurement.hpp"
#include "time/answers.hpp"

namespace gammatwo {
namespace {

// Targets further than this from a timeline's first would cost P its precision.
constexpr double kWidestTargetRatio = 1e3;
constexpr Index kSetsPerRefinement = 64;
constexpr Index kMostRowsPerRefinement = 8;
constexpr Index kMostTimelineCells = 1024;  // past this, cells are merged even if time stands still
constexpr Index kAgePerLength = 4;

double scale_on_grid(double precision) {
  return std::ldexp(std::ceil(std::ldexp(std::sqrt(precision), kGridBits)), -kGridBits);
}

// A stretch is a run of periods that neither a cut nor a change of set divides.
struct Stretch {
  Index start;
  Index end;
  Index owner;
  Index label;
};

std::vector<Stretch> stretches_of(const Partition& cells, const PeriodSets& sets) {
  std::vector<Stretch> stretches;
  for (Index period = 0; period < sets.periods(); ++period) {
    if (period == 0 || cells.is_cut(period) != 0 || sets.changes_at(period)) {
      stretches.push_back({period, period, cells.owners(period), sets.label(period)});
    }
    ++stretches.back().end;
  }
  return stretches;
}

// Gives nothing if the sets cut a merged cell. A leaf that is cut keeps a part that has no room to
// be measured, or else its longest, so a period is seldom measured again.
std::optional<Refinement> refinement_for(const Timeline& line, const PeriodSets& sets,
                                         double target, const Vector& left) {
  const Partition& cells = line.partition();
  const std::vector<Stretch> stretches = stretches_of(cells, sets);
  std::vector<bool> is_host(line.cells(), false);
  Indices stretches_in_set = Indices::Zero(sets.count());
  for (const Stretch& stretch : stretches) {
    if (stretch.label >= 0) ++stretches_in_set(stretch.label);
    if (!line.is_new_cut(sets, stretch.start)) continue;
    if (cells.volumes(stretch.owner) > 1) return std::nullopt;
    is_host[stretch.owner] = true;
  }

  const double ridge = scale_on_grid(kTimeRidgeShare / target);
  Indices kept_start = Indices::Constant(line.cells(), -1), claim = Indices::Zero(line.cells());
  for (const auto& [start, end, owner, label] : stretches) {
    if (owner < 0 || !is_host[owner]) continue;
    const bool is_full = left.segment(start, end - start).minCoeff() < square(ridge);
    const Index own = end - start + (is_full ? line.periods() : 0);
    if (own <= claim(owner)) continue;
    claim(owner) = own;
    kept_start(owner) = start;
  }

  std::vector<Stretch> opened;
  for (const Stretch& stretch : stretches) {
    const auto& [start, end, owner, label] = stretch;
    if (owner < 0 ? label >= 0 : is_host[owner] && start != kept_start(owner)) {
      opened.push_back(stretch);
    }
  }
  const auto size = static_cast<Index>(opened.size());
  Refinement step{Indices(size), Indices(size), Vector(size), target};
  for (Index i = 0; i < size; ++i) {
    const auto& [start, end, owner, label] = opened[i];
    const bool is_whole_set = label >= 0 && stretches_in_set(label) == 1;
    step.starts(i) = start;
    step.ends(i) = end;
    step.scales(i) = is_whole_set ? scale_on_grid((1 + 1e-10) / target) : ridge;
  }
  return step;
}

// Old cells are merged into stretches that are short beside their age.
CellGroups groups_by_age(const Partition& cells, Index recent_cells) {
  const Index size = cells.starts.size();
  Indices lengths = Indices::Zero(size), groups(size);
  for (const Index owner : cells.owners) {
    if (owner >= 0) ++lengths(owner);
  }
  std::vector<Index> latest_first(size);
  std::iota(latest_first.begin(), latest_first.end(), 0);
  std::sort(latest_first.begin(), latest_first.end(),
            [&](Index a, Index b) { return cells.starts(a) > cells.starts(b); });
  Index group = -1, length = 0, age = 0;
  for (Index rank = 0; rank < size; ++rank) {
    const Index cell = latest_first[rank];
    if (rank <= recent_cells || kAgePerLength * (length + lengths(cell)) > age) {
      ++group;
      age += std::exchange(length, 0);
    }
    groups(cell) = group;
    length += lengths(cell);
  }
  return CellGroups(group - groups.array());
}

}  // namespace

std::optional<TimelinePlan> plan_steps(Timeline line, const PeriodSets& sets, double target,
                                       const Headroom& room, MergeRule rule) {
  require_size(sets.periods(), line.periods(), "the labels");
  require_size(room.left.size(), line.periods(), "the headroom");
  require(target > 0 && rule.cells_kept >= 0, "a search needs a target and a number of cells");
  const bool is_empty = line.first_target() == 0;
  const double ratio = is_empty ? 1 : target / line.first_target();
  if (!(1 / kWidestTargetRatio <= ratio && ratio <= kWidestTargetRatio)) return std::nullopt;

  TimelinePlan plan{{}, Vector::Zero(line.periods())};
  for (Index first = 0; first < sets.count(); first += kSetsPerRefinement) {
    const PeriodSets some = sets.slice(first, kSetsPerRefinement);
    std::optional<Refinement> step = refinement_for(line, some, target, room.left);
    if (!step) return std::nullopt;
    const bool moves_on =
        some.count() > kMostRowsPerRefinement || (line.hosts(*step).array() < 0).any();
    if (step->starts.size() > 0) {
      line = line.refined(*step);
      for (Index i = 0; i < step->starts.size(); ++i) {
        const Index start = step->starts(i);
        plan.cost.segment(start, step->ends(i) - start).array() += square(step->scales(i));
      }
      plan.steps.emplace_back(std::move(*step));
    }

    const Vector variances = set_variances(line, some);
    if (!is_empty && (variances.array() > target).count() > kMostRowsPerRefinement) {
      return std::nullopt;
    }
    for (Index set = 0; set < some.count(); ++set) {
      if (!(variances(set) > target)) continue;
      const Headroom rest{room.left - plan.cost, room.is_wanted_at_any_price};
      std::optional<Vector> row = row_for(line, some.slice(set, 1), target, rest);
      if (!row) return std::nullopt;
      if ((row->array() == 0).all()) continue;
      line = line.appended(*row);
      for (Index period = 0; period < line.periods(); ++period) {
        const Index owner = line.partition().owners(period);
        if (owner >= 0) plan.cost(period) += square((*row)(owner));
      }
      plan.steps.emplace_back(std::move(*row));
    }

    if (line.cells() > (moves_on ? rule.cells_kept : kMostTimelineCells)) {
      CellGroups groups = groups_by_age(line.partition(), rule.recent_cells);
      line = line.merged(groups);
      plan.steps.emplace_back(std::move(groups));
    }
  }
  return plan;
}

}  // namespace gammatwo
