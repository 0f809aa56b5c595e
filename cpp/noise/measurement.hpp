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

#include "linalg/coarse_grid.hpp"
#include "noise/random_bits.hpp"

namespace gammatwo {

__extension__ using Int128 = __int128;
__extension__ using Unsigned128 = unsigned __int128;
using CountsView = Eigen::Ref<const VectorOf<std::int64_t>>;
// This is called now and then in a long run of draws. It may throw.
using Pause = std::function<void()>;

constexpr int kGridBits = 40;

// It keeps one spend for all cells, one for each coarse cell, or one for each cell, as the last row
// needed. Where cells merge it keeps the largest of their spends, so none is ever too low.
class Ledger {
 public:
  explicit Ledger(Index cells) : cells_(cells), spend_(1) {}
  explicit Ledger(std::vector<Unsigned128> spend);

  // Returns the largest Σ zⱼ² over cells. The largest 128-bit value stands for anything past 2¹²⁶.
  Unsigned128 peak() const { return peak_; }
  std::vector<Unsigned128> spend() const;

  // `slack` is added to each |zⱼ|; see Copies. The row is on the cells of `grid`, if there is one.
  void charge_row(const VectorView& row, std::int64_t slack = 0,
                  const std::shared_ptr<const CoarseGrid>& grid = nullptr);
  void charge_ridge(double scale, std::int64_t slack = 0);  // scale · I

 private:
  template <class Entry>
  void charge(Entry entry, std::int64_t slack);
  std::vector<Unsigned128> spend_on(const CoarseGrid& grid) const;

  Index cells_;
  std::shared_ptr<const CoarseGrid> grid_;
  std::vector<Unsigned128> spend_;
  Unsigned128 peak_ = 0;
};

// Gives exact counts of coarse cells, whatever the number of fine ones.
class SummedCounts {
 public:
  SummedCounts(Grid grid, const CountsView& counts);
  VectorOf<std::int64_t> on(const CoarseGrid& coarse) const;

 private:
  Grid grid_;
  std::vector<std::int64_t> suffix_sums_;
};

// Returns the z of an entry. Throws if it does not fit.
std::int64_t on_integer_grid(double entry);

// Returns (exact + noise) / 2⁴⁰. The division, and its rounding, come after the noise.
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

// These measure z·h with noise, for one row or for each row of scale · I.
double measure_row(const VectorView& row, const CountsView& counts, RandomBits& bits);
Vector measure_ridge(double scale, const CountsView& counts, RandomBits& bits, const Pause& pause);

}  // namespace gammatwo
