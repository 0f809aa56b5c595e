#include "paper/insertions.hpp"

#include <cmath>

namespace gammatwo {

InstanceScale uniform_instance_scale(Index columns) {
  return [scale = std::sqrt(std::log2(2 * columns))](int) { return scale; };
}

Insertions::Insertions(Index columns, AverageFactory start, InstanceScale scale)
    : columns_(columns), start_(std::move(start)), scale_(std::move(scale)), joined_(columns) {}

Increment Insertions::push(const Vector& q, const std::vector<Index>& joining) {
  require_size(q.size(), columns_, "a row");
  insert(joining);
  Stacker stacker(columns_, rows_);
  for (Instance& instance : active_) {
    stacker.add(step(instance, q), instance.positions, scale_(instance.level));
  }
  Increment increment = std::move(stacker).finish();
  rows_ = increment.ell.size();
  ++steps_;
  return increment;
}

void Insertions::insert(const std::vector<Index>& joining) {
  if (joining.empty()) return;
  const Index before = size();
  for (const Index column : joining) {
    require(0 <= column && column < columns_ && !joined_[column], "a column can join only once");
    joined_[column] = true;
    order_.push_back(column);
  }
  // k*: the highest binary digit of |U_t| that changed.
  const int highest = std::ilogb(before ^ size());
  for (; !active_.empty() && active_.back().level < highest; ++retired_) active_.pop_back();
  for (int k = highest; k >= 0; --k) {
    const Index count = Index{1} << k;
    if ((size() & count) == 0) continue;
    const auto first = order_.begin() + size() / (2 * count) * (2 * count);
    active_.push_back({k, steps_, {first, first + count}, {}, start_(count)});
  }
}

// Returns the instance's step, with its columns and its certificate put in our terms.
Increment Insertions::step(Instance& instance, const Vector& q) const {
  try {
    std::unique_ptr<AverageFactorization> next = instance.average->clone();
    Increment own = next->push(q(instance.columns));
    instance.average = std::move(next);
    RowMatrix wide = RowMatrix::Zero(own.rows.rows(), columns_);
    wide(Eigen::placeholders::all, instance.columns) = own.rows;
    own.rows = std::move(wide);
    return own;
  } catch (const Assertion& own) {
    Vector weights = Vector::Zero(steps_ + 1);
    weights.tail(steps_ + 1 - instance.first_step) = own.weights;
    throw Assertion(std::move(weights), instance.columns);
  }
}

}  // namespace gammatwo
