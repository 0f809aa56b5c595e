// Uniform bits, and exact coin flips made from them.
//
// A RandomBits lives for one call into the core, so no randomness is buffered across a fork.
#pragma once

#include <array>
#include <cstdint>
#include <random>

namespace gammatwo {

// This source is repeatable, and so not private. Only gammatwo.testing reaches it.
struct SeededSource {
  explicit SeededSource(std::uint64_t seed) : engine(seed) {}
  std::mt19937_64 engine;
};

class RandomBits {
 public:
  // Draws from the operating system unless `seeded` is given.
  explicit RandomBits(SeededSource* seeded) : seeded_(seeded) {}
  RandomBits(const RandomBits&) = delete;
  RandomBits& operator=(const RandomBits&) = delete;

  // Returns `count` bits, 1 ≤ count ≤ 63.
  std::uint64_t take(int count) {
    if (available_ < count) {
      word_ = next_word();
      available_ = 64;
    }
    const std::uint64_t bits = word_ & ((std::uint64_t{1} << count) - 1);
    word_ >>= count;
    available_ -= count;
    return bits;
  }

  // Draws uniformly from [0, bound), 1 ≤ bound ≤ 2⁶³.
  std::uint64_t below(std::uint64_t bound) {
    if (bound == 1) return 0;
    const int width = 64 - __builtin_clzll(bound - 1);
    while (true) {
      const std::uint64_t candidate = take(width);
      if (candidate < bound) return candidate;
    }
  }

  // Returns true with probability exactly numerator / denominator; numerator ≤ denominator < 2⁵⁶.
  // Compares a uniform U with that fraction, drawing the digits of U only while they tie.
  bool chance(std::uint64_t numerator, std::uint64_t denominator) {
    constexpr int kDigit = 6;
    while (true) {
      const std::uint64_t low = take(kDigit) * denominator;
      numerator <<= kDigit;
      if (numerator >= low + denominator) return true;
      if (numerator <= low) return false;
      numerator -= low;
    }
  }

 private:
  std::uint64_t next_word();

  SeededSource* seeded_;
  std::array<std::uint64_t, 512> buffer_;
  std::size_t next_fill_ = 8;  // it doubles, so that one draw asks the system for little
  std::size_t unread_ = 0;
  std::uint64_t word_ = 0;
  int available_ = 0;
};

}  // namespace gammatwo
