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

// A NaN fails this test.
bool fits(double entry) { return std::abs(entry) * kGridScale < 0x1p63; }

// Rounds to the nearest, with ties away from zero. Every operation here is exact.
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

Ledger::Ledger(std::vector<Unsigned128> spend)
    : cells_(static_cast<Index>(spend.size())), spend_(std::move(spend)) {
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

std::vector<Unsigned128> Ledger::spend() const {
  if (grid_) return gathered(spend_, grid_->owners());
  return spend_.size() == 1 ? std::vector<Unsigned128>(cells_, spend_[0]) : spend_;
}

std::vector<Unsigned128> Ledger::spend_on(const CoarseGrid& grid) const {
  require_size(grid.fine().cells(), cells_, "a row");
  if (grid_ && grid.refines(*grid_)) return gathered(spend_, grid_->owners_of(grid));
  std::vector<Unsigned128> largest(grid.grid().cells(), spend_.size() == 1 ? spend_[0] : 0);
  if (spend_.size() == 1) return largest;
  const std::vector<Unsigned128> fine = spend();
  auto next = fine.begin();
  for (const Index owner : grid.owners()) largest[owner] = std::max(largest[owner], *next++);
  return largest;
}

void Ledger::charge_row(const VectorView& row, std::int64_t slack,
                        const std::shared_ptr<const CoarseGrid>& grid) {
  require_size(row.size(), grid ? grid->grid().cells() : cells_, "a row");
  if (grid != grid_ || row.size() != static_cast<Index>(spend_.size())) {
    spend_ = grid ? spend_on(*grid) : spend();
    grid_ = grid;
  }
  charge([&](Index j) { return row(j); }, slack);
}

void Ledger::charge_ridge(double scale, std::int64_t slack) {
  charge([&](Index) { return scale; }, slack);
}

SummedCounts::SummedCounts(Grid grid, const CountsView& counts)
    : grid_(std::move(grid)), suffix_sums_(counts.begin(), counts.end()) {
  require_size(counts.size(), grid_.cells(), "the counts");
  grid_.suffix_sums(suffix_sums_.data());
}

VectorOf<std::int64_t> SummedCounts::on(const CoarseGrid& coarse) const {
  require(coarse.fine() == grid_, "the counts must be on the row's grid");
  const std::vector<std::int64_t> sums = coarse.sums(suffix_sums_);
  return Eigen::Map<const VectorOf<std::int64_t>>(sums.data(), coarse.grid().cells());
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
