// A batch of products as its orthogonal components, with each distinct one kept once.
// The groups of a statement agree on every block that leaves the grouped axes out.
#pragma once

#include <vector>

#include "linalg/products.hpp"

namespace gammatwo {

class Components {
 public:
  struct Block {
    Axes axes;
    CornerList components;  // distinct, and none zero
  };
  struct Place {
    std::size_t block;
    Index component;
  };

  explicit Components(const Products& products);

  Index size() const { return static_cast<Index>(places_.size()); }
  const std::vector<Block>& blocks() const { return blocks_; }

  // The components that sum to a query, by ascending block.
  const std::vector<Place>& places(Index query) const { return places_[query]; }

  // For each query, the sum over its components of value(block, component).
  template <class Value>
  Vector totals(const Value& value) const {
    Vector sums = Vector::Zero(size());
    for (Index query = 0; query < size(); ++query) {
      for (const Place& place : places_[query]) sums(query) += value(place.block, place.component);
    }
    return sums;
  }

 private:
  std::vector<Block> blocks_;
  std::vector<std::vector<Place>> places_;
};

}  // namespace gammatwo
