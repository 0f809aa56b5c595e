// The interface of an online average factorization, over which the reductions are written.
//
// On n columns it keeps ‖R‖_F² ≤ n. Each row q of Q appends rows to R and gives an ℓ with ℓR = q.
// Any layer may throw part-way through a step, so callers step a copy and keep it on success.
#pragma once

#include <exception>
#include <functional>
#include <memory>
#include <vector>

#include "linalg/types.hpp"

namespace gammatwo {

// One step gives the rows that R gains, and ℓ.
struct Increment {
  RowMatrix rows;              // appended to R
  std::vector<bool> identity;  // for each: is it a scaled row of I that the reductions pass by?
  Vector ell;                  // one entry for every row of R so far
};

// γ₂(Q) > γ, with proof: the trace norm of diag(weights)^½ Q|columns exceeds γ √|columns|.
struct Assertion : std::exception {
  Assertion(Vector row_weights, std::vector<Index> column_set)
      : weights(std::move(row_weights)), columns(std::move(column_set)) {}
  const char* what() const noexcept override { return "gamma_2 exceeds the bound"; }

  Vector weights;  // one for each step so far; they sum to 1
  std::vector<Index> columns;
};

class AverageFactorization {
 public:
  virtual ~AverageFactorization() = default;
  virtual std::unique_ptr<AverageFactorization> clone() const = 0;
  virtual Increment push(const Vector& q) = 0;
};

// Starts an instance on the given number of columns.
using AverageFactory = std::function<std::unique_ptr<AverageFactorization>(Index)>;

// Interleaves the increments of several parts, each of which numbers its rows from zero.
class Stacker {
 public:
  Stacker(Index columns, Index rows_so_far) : rows_(0, columns), ell_(Vector::Zero(rows_so_far)) {}

  // `positions` maps the part's rows to ours, and is extended. R is scaled down and ℓ up.
  void add(const Increment& part, std::vector<Index>& positions, double scale) {
    const Index count = part.rows.rows();
    for (Index i = 0; i < count; ++i) positions.push_back(ell_.size() + i);
    require_size(part.ell.size(), static_cast<Index>(positions.size()), "a part's ell");
    rows_.conservativeResize(rows_.rows() + count, Eigen::NoChange);
    rows_.bottomRows(count) = part.rows / scale;
    identity_.insert(identity_.end(), part.identity.begin(), part.identity.end());
    ell_.conservativeResize(ell_.size() + count);
    ell_(positions) = scale * part.ell;
  }

  Increment finish() && { return {std::move(rows_), std::move(identity_), std::move(ell_)}; }

 private:
  RowMatrix rows_;
  std::vector<bool> identity_;
  Vector ell_;
};

}  // namespace gammatwo
