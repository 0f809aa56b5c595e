// Queries as sums of products of one step function for each axis that they touch.
//
// Their size does not depend on the other axes, so they serve tables with too many cells to lay
// out. Writing each factor as its mean plus a centred part splits a query into orthogonal
// components, one for each subset of its axes.
#pragma once

#include <map>
#include <memory>
#include <optional>
#include <vector>

#include "linalg/corners.hpp"

namespace gammatwo {

using Axes = std::vector<Index>;

// A region is a product of sets, each given by the ends of its runs: [lo₁, hi₁, lo₂, hi₂, ...],
// ascending.
using Region = std::map<Index, std::vector<Index>>;

// A summand is a sum over disjoint regions, of 1 or of a value for each position on one axis.
struct Summand {
  std::vector<Region> regions;
  std::optional<std::pair<Index, Vector>> values;
};

// Groups are products of one class on each of some axes.
struct Grouping {
  Axes axes;
  std::vector<std::vector<Index>> classes;  // for each of those axes, each position's; or −1
  std::vector<std::vector<Index>> groups;   // for each group, its class on each of those axes
};

class Products {
 public:
  // Makes one query for each summand within each group, in that order.
  Products(std::vector<Index> shape, const std::vector<Summand>& summands,
           const Grouping& grouping);
  explicit Products(const std::vector<const Products*>& parts);

  Index size() const { return static_cast<Index>(queries_.size()); }
  bool is_zero(Index query) const { return queries_.at(query).empty(); }

  // Returns a bound on the corners in all components of all queries.
  double corner_count() const;

  Products taken(const std::vector<Index>& rows) const;

  // Query i is q[first[i]] + weights[i] · q[second[i]].
  Products combined(const std::vector<Index>& first, const std::vector<Index>& second,
                    const VectorView& weights) const;

  CornerList whole() const;

  // Returns every subset of axes on which some query has a component, with the components there.
  std::vector<std::pair<Axes, CornerList>> components() const;

 private:
  struct Factor {
    Index axis;
    Corners jumps;
    Corners centred_jumps;
    double mean;
  };
  using SharedFactor = std::shared_ptr<const Factor>;
  struct Term {
    double weight;
    std::vector<SharedFactor> factors;  // by ascending axis, and none constant
  };

  explicit Products(std::vector<Index> shape) : shape_(std::move(shape)) {}
  std::vector<SharedFactor> factors_by_class(Index axis, const std::vector<Index>& runs,
                                             const Vector* values,
                                             const std::vector<Index>* classes) const;
  void add_region(const Region& region, const Summand& summand, const Grouping& grouping,
                  std::size_t first, std::size_t stride);
  CornerList expanded(const Axes& axes, bool centred) const;

  std::vector<Index> shape_;
  std::vector<std::vector<Term>> queries_;
};

}  // namespace gammatwo
