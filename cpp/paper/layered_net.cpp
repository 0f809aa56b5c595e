#include "paper/layered_net.hpp"

#include <algorithm>
#include <cmath>

namespace gammatwo {

NetDesign fitted(NetDesign design, Index columns, double exponent, double most_edges) {
  // The worst case fills the layers whose edges cost most.
  std::vector<std::pair<double, double>> cost_and_room;
  int layer = 0;
  for (const double weight : design.weights) {
    ++layer;
    cost_and_room.emplace_back(std::ldexp(columns, 1 - layer) / square(weight),
                               kPacking * std::exp2(exponent * layer));
  }
  std::sort(cost_and_room.rbegin(), cost_and_room.rend());
  double worst = 0;
  for (const auto& [cost, room] : cost_and_room) {
    const double edges = std::min(room, most_edges);
    worst += edges * cost;
    most_edges -= edges;
  }
  for (double& weight : design.weights)
    weight *= std::sqrt(worst / design.frobenius_bound) * (1 + 1e-12);
  return design;
}

LayeredNet::LayeredNet(Index columns, NetDesign design)
    : columns_(columns), design_(std::move(design)), layers_(depth() + 1) {
  layers_[0].push_back({std::make_shared<Bits>((columns + 63) / 64), kNone, kNone});
}

Increment LayeredNet::push(const Vector& q) {
  require_size(q.size(), columns_, "a row");
  require((q.array() == 0 || q.array() == 1).all(),
          "The nets take only rows of zeros and ones. Use another method for this row.");
  auto bits = std::make_shared<Bits>((columns_ + 63) / 64);
  for (Index x = 0; x < columns_; ++x) (*bits)[x / 64] |= std::uint64_t{q(x) == 1} << (x % 64);

  // Climb until a layer has a close vector; the root always is one. q joins every layer below.
  Index layer = depth();
  Index node = close_node(layer, *bits);
  while (node == kNone) node = close_node(--layer, *bits);

  const Index opening = design_.with_identity && rows_ == 0 ? columns_ : 0;
  const Vector difference = q - unpacked(layers_[layer][node]);
  const bool new_edge = layer < depth() && !difference.isZero(0);
  RowMatrix rows = RowMatrix::Identity(opening + (new_edge ? 1 : 0), columns_);
  std::vector<bool> identity(rows.rows(), true);
  if (new_edge) {
    rows.row(opening) = difference / design_.weights[layer];
    identity.back() = false;
    frobenius_ += rows.row(opening).squaredNorm();
    require(frobenius_ <= design_.frobenius_bound,
            "The stream has more rows far apart than its shatter_exponent allows. Nothing was "
            "changed. Start again with a larger shatter_exponent, or use another method.");
  }
  rows_ += rows.rows();
  for (Index row = new_edge ? rows_ - 1 : kNone; layer < depth(); row = kNone) {
    layers_[++layer].push_back({bits, node, row});
    node = static_cast<Index>(layers_[layer].size()) - 1;
  }

  Vector ell = Vector::Zero(rows_);
  if (design_.with_identity) ell.head(columns_) = q - unpacked(layers_[layer][node]);
  for (; layer > 0; node = layers_[layer--][node].parent) {
    const Index row = layers_[layer][node].row;
    if (row != kNone) ell(row) = design_.weights[layer - 1];
  }
  return {std::move(rows), std::move(identity), std::move(ell)};
}

// Returns the closest vector of the layer within its radius, or kNone.
Index LayeredNet::close_node(Index layer, const Bits& bits) const {
  const bool exact = layer == depth() && !design_.with_identity;
  Index least = (exact ? 0 : columns_ >> layer) + 1;
  Index closest = kNone;
  for (std::size_t i = 0; i < layers_[layer].size(); ++i) {
    const Bits& other = *layers_[layer][i].bits;
    Index distance = 0;
    for (std::size_t w = 0; w < bits.size(); ++w)
      distance += __builtin_popcountll(bits[w] ^ other[w]);
    if (distance < least) {
      least = distance;
      closest = static_cast<Index>(i);
    }
  }
  return closest;
}

Vector LayeredNet::unpacked(const Node& node) const {
  Vector values(columns_);
  for (Index x = 0; x < columns_; ++x)
    values(x) = static_cast<double>((*node.bits)[x / 64] >> (x % 64) & 1);
  return values;
}

}  // namespace gammatwo
