// lm:insertable: columns may join over time, by the Bentley–Saxe method.
//
// Invariant: in order of arrival, the columns U_t are split among active instances whose sizes are
// the binary digits of |U_t|, largest first. A column only ever moves to a larger instance. The
// rows of a retired instance stay in R, with zeros in every later ℓ.
#pragma once

#include "paper/average.hpp"

namespace gammatwo {

// An instance of 2ᵏ columns divides its R by this scale, and multiplies its ℓ by it.
using InstanceScale = std::function<double(int k)>;

// The lemma's scale is √log₂(2N), which gives ‖R‖_F² ≤ |U_t| and ‖ℓ‖ ≤ C γ log₂(2N).
InstanceScale uniform_instance_scale(Index columns);

class Insertions {
 public:
  Insertions(Index columns, AverageFactory start, InstanceScale scale);

  // Factors q restricted to U_t, after adding `joining`, none of which may have joined before.
  Increment push(const Vector& q, const std::vector<Index>& joining);

  Index size() const { return static_cast<Index>(order_.size()); }
  Index retired() const { return retired_; }

 private:
  struct Instance {
    int level;  // it has 2^level columns
    Index first_step;
    std::vector<Index> columns;
    std::vector<Index> positions;
    std::shared_ptr<const AverageFactorization> average;
  };

  void insert(const std::vector<Index>& joining);
  Increment step(Instance& instance, const Vector& q) const;

  Index columns_;
  AverageFactory start_;
  InstanceScale scale_;
  std::vector<Index> order_;
  std::vector<bool> joined_;
  std::vector<Instance> active_;
  Index steps_ = 0;
  Index rows_ = 0;
  Index retired_ = 0;
};

}  // namespace gammatwo
