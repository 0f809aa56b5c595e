#include "noise/samplers.hpp"

#include <stdexcept>

namespace gammatwo {
namespace {

// A sample is (whole part) · scale + (remainder). A whole part this large would overflow. It has
// probability below e⁻¹⁶⁰⁰⁰, and does not depend on the data.
constexpr std::uint64_t kLargestWholePart = std::uint64_t{1} << 14;

// Returns true with probability exp(−γ), 0 ≤ γ ≤ 1, where trial(i) is true with probability γ / i.
// The first i trials all succeed with probability γⁱ / i!, so the chance that the first failure
// comes at an odd i is the alternating series of exp(−γ) (Canonne, Kamath and Steinke).
template <class Trial>
bool exp_minus(Trial trial) {
  std::uint64_t i = 1;
  while (trial(i)) ++i;
  return i % 2 == 1;
}

bool exp_minus_half(RandomBits& bits) {
  return exp_minus([&](std::uint64_t i) { return bits.chance(1, 2 * i); });
}

bool exp_minus_fraction(RandomBits& bits, std::uint64_t numerator, std::uint64_t denominator) {
  return exp_minus([&](std::uint64_t i) {
    return bits.chance(numerator, denominator) && (i == 1 || bits.chance(1, i));
  });
}

// P(k) ∝ exp(−k/2) · exp(−k(k − 1)/2) = exp(−k²/2), on k ≥ 0.
std::uint64_t whole_deviations(RandomBits& bits) {
  while (true) {
    std::uint64_t k = 0;
    while (exp_minus_half(bits)) ++k;
    std::uint64_t trials = k * (k - 1);
    while (trials > 0 && exp_minus_half(bits)) --trials;
    if (trials == 0) return k;
  }
}

std::int64_t signed_magnitude(bool negative, std::uint64_t whole, std::uint64_t scale,
                              std::uint64_t remainder) {
  if (whole >= kLargestWholePart) throw std::overflow_error("noise does not fit in 64 bits");
  const auto magnitude = static_cast<std::int64_t>(whole * scale + remainder);
  return negative ? -magnitude : magnitude;
}

void require_scale(std::uint64_t scale) {
  if (scale < 1 || scale > kLargestScale) {
    throw std::invalid_argument("a noise scale must be an integer from 1 to 2**48");
  }
}

}  // namespace

// Karney's decomposition: |x| = σ(k + f) with f = j/σ in [0, 1), and
// exp(−(k + f)²/2) = exp(−k²/2) · exp(−f)ᵏ · exp(−f²/2).
std::int64_t discrete_gaussian(RandomBits& bits, std::uint64_t sigma) {
  require_scale(sigma);
  while (true) {
    const std::uint64_t k = whole_deviations(bits);
    const std::uint64_t j = bits.below(sigma);
    const bool negative = bits.take(1) == 1;
    if (negative && k == 0 && j == 0) continue;  // zero must not be reached twice
    bool accepted = exp_minus([&](std::uint64_t i) {
      return bits.chance(1, 2 * i) && bits.chance(j, sigma) && bits.chance(j, sigma);
    });
    for (std::uint64_t i = 0; accepted && i < k; ++i) accepted = exp_minus_fraction(bits, j, sigma);
    if (accepted) return signed_magnitude(negative, k, sigma, j);
  }
}

// |x| = scale · k + j, and exp(−|x| / scale) = exp(−1)ᵏ · exp(−j / scale).
std::int64_t discrete_laplace(RandomBits& bits, std::uint64_t scale) {
  require_scale(scale);
  while (true) {
    const std::uint64_t j = bits.below(scale);
    if (!exp_minus_fraction(bits, j, scale)) continue;
    std::uint64_t k = 0;
    while (exp_minus_fraction(bits, 1, 1)) ++k;
    const bool negative = bits.take(1) == 1;
    if (!negative || k > 0 || j > 0) return signed_magnitude(negative, k, scale, j);
  }
}

}  // namespace gammatwo
