// Charging and measuring rows of R, in exact integers.
//
// A public row r stands for z = round(2⁴⁰ r). The ledger adds zⱼ² to cell j, and a measurement
// is z·h plus a discrete Gaussian with σ = 2⁴⁰. Both round r with the same function, so what is
// charged is what is measured, whatever the factorization did.
//
// Nothing overflows: |z| ≤ 2⁶³ and Σ h < 2⁶³ give |z·h| < 2¹²⁶, and a ledger is refused as soon
// as a spend passes 2¹²⁶.
#pragma once

#include <cstdint>
#include <functional>
#include <vector>

#include "linalg/types.hpp"
#include "noise/random_bits.hpp"

namespace gammatwo {

__extension__ using Int128 = __int128;
__extension__ using Unsigned128 = unsigned __int128;
using CountsView = Eigen::Ref<const VectorOf<std::int64_t>>;
// Called now and then in a long run of draws. It may throw.
using Pause = std::function<void()>;

constexpr int kGridBits = 40;

class Ledger {
 public:
  explicit Ledger(Index cells) : spend_(cells) {}
  explicit Ledger(std::vector<Unsigned128> spend);

  // The largest Σ zⱼ² over cells. The largest 128-bit value stands for anything past 2¹²⁶.
  Unsigned128 peak() const { return peak_; }
  const std::vector<Unsigned128>& spend() const { return spend_; }

  // `slack` is added to each |zⱼ|; see Copies.
  void charge_row(const VectorView& row, std::int64_t slack = 0);
  void charge_ridge(double scale, std::int64_t slack = 0);  // scale · I

 private:
  template <class Entry>
  void charge(Entry entry, std::int64_t slack);

  std::vector<Unsigned128> spend_;
  Unsigned128 peak_ = 0;
};

// The z of an entry. Throws if it does not fit.
std::int64_t on_integer_grid(double entry);

// (exact + noise) / 2⁴⁰. The division, and its rounding, come after the noise.
double with_noise(Int128 exact, RandomBits& bits);

template <class Exact>
Vector each_with_noise(Index count, Exact exact, RandomBits& bits, const Pause& pause) {
  constexpr Index kDrawsBetweenPauses = 1 << 15;
  Vector values(count);
  for (Index i = 0; i < count; ++i) {
    if ((i + 1) % kDrawsBetweenPauses == 0) pause();
    values(i) = with_noise(exact(i), bits);
  }
  return values;
}

// z·h with noise, and the same for each row of scale · I.
double measure_row(const VectorView& row, const CountsView& counts, RandomBits& bits);
Vector measure_ridge(double scale, const CountsView& counts, RandomBits& bits, const Pause& pause);

}  // namespace gammatwo
