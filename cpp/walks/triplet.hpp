// One step of three coupled Metropolis walks, each stationary for N(0, vI) with v = 1/(2 ln 2).
//
// For a vector r of norm at most 1, walk j moves by +r with probability up[j] and by −r with
// probability down[j]. Their sum mⱼ lies in [⅓, ⅔], which lets the moves be coupled so that they
// always sum to ±1. docs/balancing.md has the proof.
#pragma once

#include <Eigen/Core>

#include "walks/stream.hpp"

namespace gammatwo {

constexpr double kTripletVariance = 0.7213475204444817;

struct Coupling {
  // `dots` holds ⟨Wⱼ, r⟩.
  Coupling(const Eigen::Array3d& dots, double norm2);

  // Each entry is −1, 0 or 1.
  Eigen::Array3d moves(Stream& stream) const;

  Eigen::Array3d up;
  Eigen::Array3d down;
  double together;             // the chance that all three move
  Eigen::Array3d up_together;  // the chance that they do, with walk j going up
};

// Returns a new coordinate of the three walks: each N(0, v), with sum zero.
Eigen::Array3d fresh_triplet(Stream& stream);

}  // namespace gammatwo
