// The layered net of the appendix, as an average factorization of Boolean rows on N columns.
//
// Invariant: the vectors of layer i differ pairwise in more than 2⁻ⁱN places, and each has a
// parent in layer i − 1 within 2¹⁻ⁱN places. Layer 0 holds only zero. A vector that differs from
// its parent gives R the row (vector − parent) / εᵢ, so the path to the root telescopes to ℓR = q.
//
// Haussler's packing lemma bounds layer i by O(2^{di}) vectors. We take kPacking for its constant,
// scale ε to fit, and refuse a row that would still take R past its bound.
#pragma once

#include <cstdint>

#include "paper/average.hpp"

namespace gammatwo {

constexpr double kPacking = 4;

struct NetDesign {
  std::vector<double> weights;  // ε₁, …, ε_h
  double frobenius_bound;       // on the squares of the net's own rows
  // If so, R begins with I, which answers what lies between q and the bottom layer.
  // If not, the bottom layer holds every distinct row.
  bool with_identity;
};

// Scales ε so that R meets its bound if no layer passes its packing bound and there are at most
// `most_edges` rows.
NetDesign fitted(NetDesign design, Index columns, double exponent, double most_edges);

class LayeredNet final : public AverageFactorization {
 public:
  LayeredNet(Index columns, NetDesign design);

  std::unique_ptr<AverageFactorization> clone() const override {
    return std::make_unique<LayeredNet>(*this);
  }
  Increment push(const Vector& q) override;

 private:
  using Bits = std::vector<std::uint64_t>;
  static constexpr Index kNone = -1;
  struct Node {
    std::shared_ptr<const Bits> bits;
    Index parent;  // in the layer above
    Index row;     // of R, or kNone if the parent is the same vector
  };

  Index depth() const { return static_cast<Index>(design_.weights.size()); }
  Index close_node(Index layer, const Bits& bits) const;
  Vector unpacked(const Node& node) const;

  Index columns_;
  NetDesign design_;
  std::vector<std::vector<Node>> layers_;
  Index rows_ = 0;
  double frobenius_ = 0;
};

}  // namespace gammatwo
