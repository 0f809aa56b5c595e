#include "time/timeline.hpp"

#include <algorithm>
#include <cmath>

#include "linalg/dense.hpp"

namespace gammatwo {
namespace {

bool has_shape(const RowMatrix& matrix, Index rows, Index columns) {
  return matrix.rows() == rows && matrix.cols() == columns;
}

RowMatrix symmetrised(const RowMatrix& a) { return (a + a.transpose()) / 2; }

}  // namespace

CellGroups::CellGroups(Indices labels) : of(std::move(labels)) {
  require(of.size() > 0 && all_within(of, 0, of.size()), "a merge needs a group for each cell");
  firsts = Indices::Constant(of.maxCoeff() + 1, -1);
  for (Index cell = of.size() - 1; cell >= 0; --cell) firsts(of(cell)) = cell;
  require(firsts.minCoeff() >= 0, "no group of a merge may be empty");
  others.resize(of.size() - firsts.size());
  for (Index cell = 0, place = 0; cell < of.size(); ++cell) {
    if (firsts(of(cell)) != cell) others(place++) = cell;
  }
}

RowMatrix CellGroups::summed(const RowsView& rows) const {
  require_size(rows.rows(), of.size(), "a column to sum by group");
  RowMatrix sums = RowMatrix::Zero(firsts.size(), rows.cols());
  for (Index cell = 0; cell < of.size(); ++cell) sums.row(of(cell)) += rows.row(cell);
  return sums;
}

Timeline::Timeline(Index periods) {
  Partition partition;
  partition.owners = Indices::Constant(checked_size(periods, 1, "the number of periods"), -1);
  partition.is_cut = Indices::Zero(periods + 1);
  partition_ = std::make_shared<Partition>(std::move(partition));
}

Timeline::Timeline(Partition partition, RowMatrix covariance, Vector spend,
                   Conditionals conditionals, double first_target)
    : partition_(std::make_shared<Partition>(std::move(partition))),
      covariance_(std::move(covariance)),
      spend_(std::move(spend)),
      conditionals_(std::move(conditionals)),
      first_target_(first_target) {
  Index groups = 0;
  for (const auto& merge : conditionals_) {
    const Index size = merge->groups.of.size(), others = merge->groups.others.size();
    require(merge->parents.size() == size && merge->starts.size() == size &&
                has_shape(merge->slopes, others, size - others) &&
                has_shape(merge->covariance, others, others),
            "the parts of a conditional must have matching shapes");
    require(all_within(merge->parents, -1, groups) && all_within(merge->starts, -1, periods()),
            "a conditional must refer to periods and groups that exist");
    groups = size - others;
  }
  const auto& [owners, is_cut, starts, volumes, parents] = *partition_;
  require(periods() > 0 && is_cut.size() == periods() + 1 && starts.size() == cells() &&
              volumes.size() == cells() && parents.size() == cells() &&
              has_shape(covariance_, cells(), cells()),
          "the parts of a timeline must have matching shapes");
  require(all_within(owners, -1, cells()) && all_within(starts, 0, periods()) &&
              all_within(volumes, 1, periods() + 1) && all_within(parents, -1, groups),
          "a timeline must refer to periods, cells and groups that exist");
  for (Index cell = 0; cell < cells(); ++cell) {
    require(owners(starts(cell)) == cell, "a cell must own the period that it starts at");
  }
}

Indices Timeline::hosts(const Refinement& step) const {
  require_size(step.ends.size(), step.starts.size(), "the ends of the stretches");
  require_size(step.scales.size(), step.starts.size(), "the scales of the stretches");
  Indices hosts(step.starts.size());
  for (Index i = 0; i < hosts.size(); ++i) {
    const Index start = step.starts(i), end = step.ends(i);
    require(start >= (i > 0 ? step.ends(i - 1) : 0) && start < end && end <= periods(),
            "stretches must ascend within the time axis");
    hosts(i) = partition_->owners(start);
    require((partition_->owners.segment(start, end - start).array() == hosts(i)).all(),
            "a stretch may not cross the edge of a cell");
  }
  return hosts;
}

Timeline Timeline::refined(const Refinement& step) const {
  const Indices from = hosts(step);
  const Index size = cells() + from.size();
  Partition partition = *partition_;
  auto& [owners, is_cut, starts, volumes, parents] = partition;
  for (Indices* each : {&starts, &volumes, &parents}) each->conservativeResize(size);
  Timeline after;
  after.covariance_ = RowMatrix::Zero(size, size);
  after.covariance_.topLeftCorner(cells(), cells()) = covariance_;
  after.spend_.resize(size);
  after.spend_.head(cells()) = spend_;

  for (Index i = 0; i < from.size(); ++i) {
    const Index cell = cells() + i, host = from(i), start = step.starts(i), end = step.ends(i);
    const double precision = square(step.scales(i)), variance = 1 / precision;
    owners.segment(start, end - start).setConstant(cell);
    is_cut(start) = is_cut(end) = 1;
    starts(cell) = start;
    volumes(cell) = 1;
    parents(cell) = host < 0 ? -1 : parents(host);
    after.spend_(cell) = (host < 0 ? 0 : spend_(host)) + precision;
    after.covariance_(cell, cell) = variance;
    if (host < 0) continue;
    after.covariance_(cell, host) = after.covariance_(host, cell) = -variance;
    after.covariance_(host, host) += variance;
  }
  for (const Index host : from) {
    if (host < 0 || owners(starts(host)) == host) continue;
    starts(host) = std::find(owners.begin(), owners.end(), host) - owners.begin();
    require(starts(host) < periods(), "a cell that is cut must keep a period");
  }
  after.partition_ = std::make_shared<Partition>(std::move(partition));
  after.conditionals_ = conditionals_;
  after.first_target_ = first_target_ != 0 ? first_target_ : step.target;
  return after;
}

Timeline Timeline::appended(const VectorView& row) const {
  require_size(row.size(), cells(), "a row");
  Vector image = covariance_ * row;
  image /= std::sqrt(1 + image.dot(row));
  Timeline after;
  after.partition_ = partition_;
  after.covariance_.resize(cells(), cells());
  for (Index cell = 0; cell < cells(); ++cell) {
    after.covariance_.row(cell) = covariance_.row(cell) - image(cell) * image.transpose();
  }
  after.spend_ = spend_ + row.cwiseAbs2();
  after.conditionals_ = conditionals_;
  after.first_target_ = first_target_;
  return after;
}

Timeline Timeline::merged(CellGroups groups) const {
  const RowMatrix with_sums = groups.summed(covariance_);
  const RowMatrix of_sums = symmetrised(groups.summed(with_sums.transpose()));
  const RowMatrix with_others = with_sums(Eigen::placeholders::all, groups.others);
  RowMatrix slopes = solve_positive_definite(of_sums, with_others).transpose();
  RowMatrix rest = covariance_(groups.others, groups.others);
  rest.noalias() -= slopes * with_others;

  const Partition& before = *partition_;
  const Index size = groups.firsts.size();
  Partition partition{before.owners, before.is_cut, before.starts(groups.firsts),
                      Indices::Zero(size), Indices::LinSpaced(size, 0, size - 1)};
  for (std::int64_t& owner : partition.owners) owner = owner < 0 ? -1 : groups.of(owner);
  Timeline after;
  after.spend_ = Vector::Zero(size);
  for (Index cell = 0; cell < cells(); ++cell) {
    const Index group = groups.of(cell);
    partition.volumes(group) += before.volumes(cell);
    after.spend_(group) = std::max(after.spend_(group), spend_(cell));
  }
  Indices leaves(cells());
  for (Index cell = 0; cell < cells(); ++cell) {
    const bool is_merged = before.volumes(cell) == 1 && partition.volumes(groups.of(cell)) > 1;
    leaves(cell) = is_merged ? before.starts(cell) : -1;
  }
  after.partition_ = std::make_shared<Partition>(std::move(partition));
  after.covariance_ = of_sums;
  after.conditionals_ = conditionals_;
  after.conditionals_.push_back(std::make_shared<Conditional>(Conditional{
      before.parents, std::move(leaves), std::move(groups), std::move(slopes), symmetrised(rest)}));
  after.first_target_ = first_target_;
  return after;
}

}  // namespace gammatwo
