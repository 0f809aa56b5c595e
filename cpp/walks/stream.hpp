// A repeatable random stream whose whole state is one integer (SplitMix64). Not for privacy.
#pragma once

#include <cmath>
#include <cstdint>

namespace gammatwo {

struct Stream {
  std::uint64_t state;

  std::uint64_t word() {
    std::uint64_t z = state += 0x9e3779b97f4a7c15;
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9;
    z = (z ^ (z >> 27)) * 0x94d049bb133111eb;
    return z ^ (z >> 31);
  }

  // Draws uniformly from [0, 1).
  double uniform() { return static_cast<double>(word() >> 11) * 0x1p-53; }

  double normal() {
    const double radius = std::sqrt(-2 * std::log(1 - uniform()));
    return radius * std::cos(6.283185307179586 * uniform());
  }
};

}  // namespace gammatwo
