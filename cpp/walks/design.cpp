#include "walks/design.hpp"

#include <algorithm>

#include "walks/triplet.hpp"

namespace gammatwo {
namespace {

constexpr double kShareUnits = 1 << kShareDigits;

int digits_to_round(double share) {
  int digits = 1;
  while (digits < kShareDigits && std::fmod(std::ldexp(share, digits), 1) != 0) ++digits;
  return digits;
}

}  // namespace

Design::Design(Walk walk, std::vector<Split> splits, std::uint64_t stream, Index dimension)
    : walk_(walk), splits_(std::move(splits)), stream_{stream} {
  require(!splits_.empty(), "a design needs two arms or more");
  checked_size(dimension, 0, "the dimension");
  const auto nodes = static_cast<int>(splits_.size());
  Index walks = 0;
  for (int node = 0; node < nodes; ++node) {
    const Split& split = splits_[node];
    require(split.share_left > 0 && split.share_left < 1, "a share must lie between 0 and 1");
    for (const int child : {split.left, split.right}) {
      require(child < 0 || (child > node && child < nodes), "a child must follow its parent");
    }
    walks += digits_to_round(split.share_left);
    end_of_walks_.push_back(walks);
  }
  if (walk != Walk::kClipped) first_backlog_ = walk == Walk::kTriplet ? 3 * walks : walks;
  positions_.setZero(dimension, first_backlog_ + walks);
}

void Design::move_to(Matrix positions) {
  require_size(positions.cols(), positions_.cols(), "a row of positions");
  require_size(positions.rows(), positions_.rows(), "a position");
  positions_ = std::move(positions);
}

void Design::mix(double plain, double correcting) {
  require(plain >= 0 && correcting >= 0, "a share of the units cannot be negative");
  plain_ = plain;
  correcting_ = correcting;
}

int Design::assign(const Arrival& arrival) {
  Rule rule = Rule::kWalk;
  if (plain_ + correcting_ > 0) {
    const double draw = stream_.uniform();
    if (draw < plain_ + correcting_) rule = draw < plain_ ? Rule::kPlain : Rule::kCorrecting;
  }
  int node = 0;
  while (node >= 0) {
    const Split& split = splits_[node];
    const double exact = split.share_left * kShareUnits;
    auto units = static_cast<int>(exact);
    if (exact > units && stream_.uniform() < exact - units) ++units;
    for (int digit = kShareDigits; digit > 0; --digit) {
      if (units % 2 == 1) units += sign(end_of_walks_[node] - digit, rule, arrival);
      units /= 2;
    }
    node = units == 1 ? split.left : split.right;
  }
  return ~node;
}

void Design::withdraw(const VectorView& vector, int arm) {
  require_size(vector.size(), positions_.rows(), "a vector");
  int child = ~arm;
  for (int node = static_cast<int>(splits_.size()) - 1; node >= 0; --node) {
    const Split& split = splits_[node];
    if (split.left != child && split.right != child) continue;
    const double excess = (split.left == child ? 1 : 0) - split.share_left;
    positions_.col(first_backlog_ + end_of_walks_[node] - 1) -= 2 * excess * vector;
    child = node;
  }
}

int Design::pulled(Index column, double pull, const VectorView& vector) {
  const int sign = stream_.uniform() < (1 - pull) / 2 ? 1 : -1;
  positions_.col(column) += sign * vector;
  return sign;
}

int Design::sign(Index walk, Rule rule, const Arrival& arrival) {
  if (const Index backlog = first_backlog_ + walk; rule != Rule::kWalk) {
    const double pull = rule == Rule::kPlain ? 0 : positions_.col(backlog).dot(arrival.image);
    return pulled(backlog, pull, arrival.vector);
  }
  if (walk_ != Walk::kTriplet) {
    return pulled(walk, positions_.col(walk).dot(arrival.image) / arrival.spring, arrival.vector);
  }
  Eigen::Array3d dots;
  for (int j = 0; j < 3; ++j) dots(j) = positions_.col(3 * walk + j).dot(arrival.image);
  const Eigen::Array3d moves = Coupling(dots, arrival.norm2).moves(stream_);
  for (int j = 0; j < 3; ++j) {
    if (moves(j) != 0) positions_.col(3 * walk + j) += moves(j) * arrival.vector;
  }
  return static_cast<int>(moves.sum());
}

void Design::add_column(const Vector& column) {
  if (walk_ != Walk::kTriplet) return;
  for (Index first = 0; first < first_backlog_; first += 3) {
    const Eigen::Array3d fresh = fresh_triplet(stream_);
    for (int j = 0; j < 3; ++j) positions_.col(first + j) += fresh(j) * column;
  }
}

void Design::add_identity(double scale, Index from) {
  if (walk_ != Walk::kTriplet) return;
  for (Index first = 0; first < first_backlog_; first += 3) {
    for (Index i = from; i < positions_.rows(); ++i) {
      const Eigen::Array3d fresh = fresh_triplet(stream_);
      for (int j = 0; j < 3; ++j) positions_(i, first + j) += fresh(j) * scale;
    }
  }
}

void Design::lengthen(Index dimension) {
  const Index before = positions_.rows();
  require(dimension >= before, "a walk never loses a coordinate");
  if (dimension == before) return;
  positions_.conservativeResize(dimension, Eigen::NoChange);
  positions_.bottomRows(dimension - before).setZero();
  add_identity(1, before);
}

}  // namespace gammatwo
