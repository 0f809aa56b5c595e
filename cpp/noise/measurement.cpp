#include "noise/measurement.hpp"

#include <algorithm>
#include <cmath>

#include "noise/samplers.hpp"

namespace gammatwo {
namespace {

constexpr std::uint64_t kSigma = std::uint64_t{1} << kGridBits;
constexpr auto kGridScale = static_cast<double>(kSigma);
constexpr Unsigned128 kLargestSpend = Unsigned128{1} << 126;
constexpr Unsigned128 kPastEveryBudget = ~Unsigned128{0};
constexpr std::int64_t kMostSlack = std::int64_t{1} << 30;

// False for NaN.
bool fits(double entry) { return std::abs(entry) * kGridScale < 0x1p63; }

// Nearest, with ties away from zero. Every operation here is exact.
std::int64_t to_integer(double entry) {
  const double scaled = entry * kGridScale;
  const auto truncated = static_cast<std::int64_t>(scaled);
  const double fraction = scaled - static_cast<double>(truncated);
  return truncated + (fraction >= 0.5 ? 1 : 0) - (fraction <= -0.5 ? 1 : 0);
}

}  // namespace

std::int64_t on_integer_grid(double entry) {
  require(fits(entry), "a measured row must have entries below 2**23");
  return to_integer(entry);
}

double with_noise(Int128 exact, RandomBits& bits) {
  return static_cast<double>(exact + discrete_gaussian(bits, kSigma)) / kGridScale;
}

Ledger::Ledger(std::vector<Unsigned128> spend) : spend_(std::move(spend)) {
  for (const Unsigned128 cell : spend_) peak_ = std::max(peak_, cell);
}

template <class Entry>
void Ledger::charge(Entry entry, std::int64_t slack) {
  require(slack >= 0 && slack <= kMostSlack, "the slack is out of range");
  Unsigned128 peak = peak_;
  for (std::size_t j = 0; j < spend_.size() && peak <= kLargestSpend; ++j) {
    const double value = entry(static_cast<Index>(j));
    if (fits(value)) {
      const auto z = static_cast<std::uint64_t>(std::abs(to_integer(value))) + slack;
      spend_[j] += Unsigned128{z} * z;
      peak = std::max(peak, spend_[j]);
    } else {
      peak = kPastEveryBudget;
    }
  }
  peak_ = peak <= kLargestSpend ? peak : kPastEveryBudget;
}

void Ledger::charge_row(const VectorView& row, std::int64_t slack) {
  require_size(row.size(), static_cast<Index>(spend_.size()), "a row");
  charge([&](Index j) { return row(j); }, slack);
}

void Ledger::charge_ridge(double scale, std::int64_t slack) {
  charge([&](Index) { return scale; }, slack);
}

double measure_row(const VectorView& row, const CountsView& counts, RandomBits& bits) {
  require_size(row.size(), counts.size(), "a row");
  Int128 product = 0;
  for (Index j = 0; j < row.size(); ++j) product += Int128{on_integer_grid(row(j))} * counts(j);
  return with_noise(product, bits);
}

Vector measure_ridge(double scale, const CountsView& counts, RandomBits& bits, const Pause& pause) {
  const Int128 z = on_integer_grid(scale);
  return each_with_noise(counts.size(), [&](Index j) { return z * counts(j); }, bits, pause);
}

}  // namespace gammatwo
