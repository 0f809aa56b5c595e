// Arms from fair, balanced signs.
//
// The arms are the leaves of a binary tree. A node sends a unit left with probability p by rounding
// p to 0 or 1 one binary digit at a time, from the last. Each digit has a walk of its own, whose
// sign says which way to round. Every sign is fair, so the shares are exact, and no walk's inputs
// depend on its own signs, so each keeps its guarantee.
//
// A walk W lives in the factorization's coordinates, and is stored as L W: one column of
// `positions`, or three for the triplet. Then ⟨W, r⟩ = (L W) · P a and a move adds a.
//
// Plain draws and withdrawals would break a walk's proof. So they go to its *backlog*, one more
// column, which a share of the units correct by the clipped rule. A clipped walk is its own
// backlog.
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

  // Sets the shares of units that get a plain draw, and that correct the backlog.
  void mix(double plain, double correcting);

  int assign(const Arrival& arrival);
  void withdraw(const VectorView& vector, int arm);

  // The walks gain coordinates, as L gains a column or a multiple of the identity.
  void add_column(const Vector& column);
  void add_identity(double scale, Index from = 0);

  // Lengthens walks that are kept as W itself to `dimension`.
  void lengthen(Index dimension);

 private:
  enum class Rule : std::uint8_t { kPlain, kCorrecting, kWalk };

  int sign(Index walk, Rule rule, const Arrival& arrival);
  int pulled(Index column, double pull, const VectorView& vector);

  Walk walk_;
  std::vector<Split> splits_;
  std::vector<Index> end_of_walks_;  // for each node; its last walk rounds the leading digit
  Index first_backlog_ = 0;
  double plain_ = 0;
  double correcting_ = 0;
  Matrix positions_;
  Stream stream_;
};

}  // namespace gammatwo
