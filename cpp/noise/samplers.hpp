// Exact samplers on the integers. Given uniform bits, each returns its stated distribution with
// no rounding anywhere: there is no floating point here.
#pragma once

#include <cstdint>

#include "noise/random_bits.hpp"

namespace gammatwo {

constexpr std::uint64_t kLargestScale = std::uint64_t{1} << 48;

// P(x) ∝ exp(−x² / 2σ²), for 1 ≤ σ ≤ kLargestScale.
std::int64_t discrete_gaussian(RandomBits& bits, std::uint64_t sigma);

// P(x) ∝ exp(−|x| / scale), for 1 ≤ scale ≤ kLargestScale.
std::int64_t discrete_laplace(RandomBits& bits, std::uint64_t scale);

}  // namespace gammatwo
