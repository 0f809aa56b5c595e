#include "walks/triplet.hpp"

#include <algorithm>

namespace gammatwo {
namespace {

double acceptance(double growth) {
  return growth > 0 ? std::exp(-growth / (2 * kTripletVariance)) : 1.0;
}

}  // namespace

Coupling::Coupling(const Eigen::Array3d& dots, double norm2) {
  for (int j = 0; j < 3; ++j) {
    up(j) = acceptance(norm2 + 2 * dots(j)) / 3;
    down(j) = acceptance(norm2 - 2 * dots(j)) / 3;
  }
  together = std::max((up.sum() + down.sum() - 1) / 2, 0.0);
  // Any split between these ends keeps the marginals. Aim for 1.5 walks going up on average.
  const Eigen::Array3d low = (together - down).max(0.0);
  const Eigen::Array3d high = up.min(together);
  const double room = high.sum() - low.sum();
  const double share = room > 0 ? std::clamp((1.5 * together - low.sum()) / room, 0.0, 1.0) : 0.0;
  up_together = low + share * (high - low);
}

Eigen::Array3d Coupling::moves(Stream& stream) const {
  Eigen::Array3d moves = Eigen::Array3d::Zero();
  double left = stream.uniform() - together;
  if (left < 0) {
    // Systematic sampling: the chances sum to between 1 and 2, so one or two walks go up.
    double mark = stream.uniform();
    for (int j = 0; j < 3; ++j) {
      mark += up_together(j) / together;
      moves(j) = mark >= 1 ? 1 : -1;
      if (mark >= 1) mark -= 1;
    }
    if (std::abs(moves.sum()) == 3) moves(2) = -moves(2);  // only by rounding
    return moves;
  }
  int j = 0;
  while (j < 2 && left >= up(j) + down(j) - together) {
    left -= up(j) + down(j) - together;
    ++j;
  }
  moves(j) = left < up(j) - up_together(j) ? 1 : -1;
  return moves;
}

Eigen::Array3d fresh_triplet(Stream& stream) {
  Eigen::Array3d draws;
  for (double& draw : draws) draw = stream.normal();
  return std::sqrt(1.5 * kTripletVariance) * (draws - draws.mean());
}

}  // namespace gammatwo
