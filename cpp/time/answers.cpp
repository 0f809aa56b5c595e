#include "time/answers.hpp"

#include <algorithm>
#include <limits>

namespace gammatwo {
namespace {

constexpr Index kSetsPerProduct = 512;

// Returns W A. Disjoint sets make W mostly zeros, until a merge's slopes fill it in.
RowMatrix weighted(const RowMatrix& weights, const RowsView& a) {
  if (4 * (weights.array() != 0).count() > weights.size()) return weights * a;
  RowMatrix product = RowMatrix::Zero(weights.rows(), a.cols());
  for (Index i = 0; i < weights.rows(); ++i) {
    for (Index j = 0; j < weights.cols(); ++j) {
      if (weights(i, j) != 0) product.row(i) += weights(i, j) * a.row(j);
    }
  }
  return product;
}

const RowMatrix& stage_covariance(const Timeline& line, std::size_t stage) {
  const Timeline::Conditionals& merges = line.conditionals();
  return stage < merges.size() ? merges[stage]->covariance : line.covariance();
}

bool are_unions_of_cells(const Partition& cells, const PeriodSets& sets) {
  for (Index period = 0; period < sets.periods(); ++period) {
    const Index owner = cells.owners(period);
    if (sets.label(period) != (owner < 0 ? -1 : sets.label(cells.starts(owner)))) return false;
  }
  return true;
}

// The weight on a cell is what it inherits from its parent group through `carried`, if that is
// not empty, plus 1 for the set that holds its entry of `starts`, if that is not −1.
RowMatrix cell_weights(const PeriodSets& sets, const Indices& starts, const Indices& parents,
                       const RowMatrix& carried) {
  RowMatrix weights = RowMatrix::Zero(sets.count(), starts.size());
  for (Index set = 0; set < carried.rows(); ++set) {
    for (Index cell = 0; cell < starts.size(); ++cell) {
      if (parents(cell) >= 0) weights(set, cell) = carried(set, parents(cell));
    }
  }
  for (Index cell = 0; cell < starts.size(); ++cell) {
    const Index set = starts(cell) < 0 ? -1 : sets.label(starts(cell));
    if (set >= 0) weights(set, cell) += 1;
  }
  return weights;
}

}  // namespace

std::vector<StageWeights> stage_weights(const Timeline& line, const PeriodSets& sets) {
  require_size(sets.periods(), line.periods(), "the labels");
  const Partition& cells = line.partition();
  const Timeline::Conditionals& merges = line.conditionals();
  std::vector<StageWeights> stages;
  RowMatrix carried;  // the weights on the groups of the latest merge that bears on the sets
  if (merges.empty() || are_unions_of_cells(cells, sets)) {
    stages.push_back({merges.size(), cell_weights(sets, cells.starts, cells.parents, carried)});
    return stages;
  }
  const auto is_asked = [&](Index start) { return start >= 0 && sets.label(start) >= 0; };
  for (std::size_t stage = 0; stage < merges.size(); ++stage) {
    const auto& [parents, starts, groups, slopes, covariance] = *merges[stage];
    if (stages.empty() && std::none_of(starts.begin(), starts.end(), is_asked)) continue;
    // A group's first cell is its sum less the others, so its weight moves to those.
    const RowMatrix weights = cell_weights(sets, starts, parents, carried);
    const Indices firsts_of_others = groups.firsts(groups.of(groups.others));
    RowMatrix rest = weights(Eigen::placeholders::all, groups.others) -
                     weights(Eigen::placeholders::all, firsts_of_others);
    carried = weights(Eigen::placeholders::all, groups.firsts) + weighted(rest, slopes);
    stages.push_back({stage, std::move(rest)});
  }
  const Indices leaves = (cells.volumes.array() == 1).select(cells.starts, -1);
  stages.push_back({merges.size(), cell_weights(sets, leaves, cells.parents, carried)});
  return stages;
}

Vector stage_variances(const Timeline& line, const StageWeights& stage) {
  const RowMatrix image = weighted(stage.weights, stage_covariance(line, stage.stage));
  return image.cwiseProduct(stage.weights).rowwise().sum();
}

Vector set_variances(const Timeline& line, const PeriodSets& sets) {
  require_size(sets.periods(), line.periods(), "the labels");
  std::vector<bool> is_known(sets.count() + 1, true);  // by label + 1
  for (Index period = 0; period < sets.periods(); ++period) {
    const bool is_cut = line.is_new_cut(sets, period);
    if (is_cut || line.partition().owners(period) < 0) is_known[sets.label(period) + 1] = false;
    if (is_cut) is_known[sets.label(period - 1) + 1] = false;
  }
  Vector variances = Vector::Constant(sets.count(), std::numeric_limits<double>::infinity());
  for (Index next = 0; next < sets.count();) {
    std::vector<Index> some;
    for (; next < sets.count() && static_cast<Index>(some.size()) < kSetsPerProduct; ++next) {
      if (is_known[next + 1]) some.push_back(next);
    }
    if (some.empty()) break;
    variances(some).setZero();
    for (const StageWeights& stage : stage_weights(line, sets.only(some))) {
      variances(some) += stage_variances(line, stage);
    }
  }
  return variances;
}

RowMatrix set_covariances(const Timeline& line, const PeriodSets& ours, const PeriodSets& theirs) {
  const std::vector<StageWeights> left = stage_weights(line, ours);
  const std::vector<StageWeights> right = stage_weights(line, theirs);
  RowMatrix total = RowMatrix::Zero(ours.count(), theirs.count());
  // Each list runs without a gap to the last stage, so they share a suffix.
  for (auto a = left.rbegin(), b = right.rbegin(); a != left.rend() && b != right.rend();
       ++a, ++b) {
    const RowMatrix image = weighted(b->weights, stage_covariance(line, b->stage));
    total += weighted(a->weights, image.transpose());
  }
  return total;
}

RowMatrix set_sums(const Timeline& line, const PeriodSets& sets,
                   const std::vector<Eigen::Map<const RowMatrix>>& estimates) {
  require(estimates.size() == line.conditionals().size() + 1, "each stage needs its estimates");
  const Index copies = estimates.back().cols();
  for (std::size_t stage = 0; stage < estimates.size(); ++stage) {
    require_size(estimates[stage].rows(), stage_covariance(line, stage).rows(), "an estimate");
    require_size(estimates[stage].cols(), copies, "a row of estimates");
  }
  RowMatrix sums = RowMatrix::Zero(sets.count(), copies);
  for (Index first = 0; first < sets.count(); first += kSetsPerProduct) {
    const PeriodSets some = sets.slice(first, kSetsPerProduct);
    for (const StageWeights& stage : stage_weights(line, some)) {
      sums.middleRows(first, some.count()) += weighted(stage.weights, estimates[stage.stage]);
    }
  }
  return sums;
}

}  // namespace gammatwo
