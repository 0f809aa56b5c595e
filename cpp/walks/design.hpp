// Arms from fair, balanced signs.
//
// The arms are the leaves of a binary tree. A node sends a unit left with probability p by rounding
// p to 0 or 1 one binary digit at a time, from the last. Each digit has a walk of its own, whose
// sign says which way to round. Every sign is fair, so the shares are exact, and no walk's inputs
// depend on its own signs, so each keeps its guarantee.
//
// A walk W lives in the factorization's coordinates, and is stored as L W: one column of
// `positions`, or three for the triplet. Then ⟨W, r⟩ = (L W) · P a and a move adds a.
#pragma once

#include <vector>

#include "linalg/types.hpp"
#include "walks/stream.hpp"

namespace gammatwo {

enum class Walk : std::uint8_t { kTriplet, kAls, kClipped };

constexpr int kShareDigits = 16;

// A child that is not negative is a later node, and ~child is an arm.
struct Split {
  double share_left;
  int left;
  int right;
};

struct Arrival {
  VectorView vector;  // a
  VectorView image;   // P a
  double norm2;       // a P a ≤ 1
  double spring;      // the c of the als and clipped walks
};

class Design {
 public:
  Design(Walk walk, std::vector<Split> splits, std::uint64_t stream, Index dimension);

  Walk walk() const { return walk_; }
  const Matrix& positions() const { return positions_; }
  std::uint64_t stream() const { return stream_.state; }
  void move_to(Matrix positions);

  int assign(const Arrival& arrival);

  // The walks gain coordinates, as L gains a column or a multiple of the identity.
  void add_column(const Vector& column);
  void add_identity(double scale, Index from = 0);

  // For walks kept as W itself: lengthens them to `dimension`.
  void lengthen(Index dimension);

 private:
  int sign(Index walk, const Arrival& arrival);

  Walk walk_;
  std::vector<Split> splits_;
  std::vector<Index> end_of_walks_;  // for each node; its last walk rounds the leading digit
  Matrix positions_;
  Stream stream_;
};

}  // namespace gammatwo
