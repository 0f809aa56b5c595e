#include "noise/clipping.hpp"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <utility>
#include <vector>

namespace gammatwo {
namespace {

constexpr Index kMostGroups = Index{1} << 23;
constexpr Index kMostEntriesEach = Index{1} << 28;
constexpr Index kMostOctaves = 64;
constexpr std::int64_t kMostRepeats = std::int64_t{1} << 37;
constexpr std::int64_t kLargestWhole = std::int64_t{1} << 24;
constexpr double kLargestAmount = 0x1p26;
constexpr int kFractionBits = 52;
constexpr int kExponentOfOne = 1023;

void require_valid_rows(const PersonRows& rows, double scale, std::int64_t whole) {
  const Index size = rows.repeats.size();
  const auto fits = [&](Index other) { return other == 0 || other == size; };
  require(fits(rows.amounts.size()) && fits(rows.groups.size()), "each entry needs one value");
  require(rows.group_count >= 1 && rows.group_count <= kMostGroups, "there are too many groups");
  require(rows.largest >= 1e-200 && rows.largest <= 1e200 && scale >= 1e-30 && scale <= 1e30 &&
              whole >= 1 && whole <= kLargestWhole,
          "a scale is out of range");
  std::int64_t total = 0;
  for (const std::int64_t repeats : rows.repeats) {
    require(repeats >= 0 && repeats <= kMostRepeats - total, "there are too many rows");
    total += repeats;
  }
  require(rows.groups.size() == 0 ||
              (rows.groups.minCoeff() >= 0 && rows.groups.maxCoeff() < rows.group_count),
          "a group is out of range");
  const CountsView& starts = rows.starts;
  require(starts.size() == 0 || (starts(0) == 0 && starts(starts.size() - 1) == size &&
                                 std::is_sorted(starts.begin(), starts.end())),
          "people must divide the entries among them");
}

// Holds the totals of one person at a time.
class Person {
 public:
  explicit Person(const PersonRows& rows)
      : rows_(rows), scale_(1 / rows.largest), totals_(rows.group_count) {}

  // Gives the amount of one row.
  double amount(Index i) const {
    if (rows_.amounts.size() == 0) return 1;
    const double scaled = rows_.amounts(i) * scale_;
    return std::isnan(scaled) ? 0 : std::clamp(scaled, -kLargestAmount, kLargestAmount);
  }

  double amount_of_entry(Index i) const {
    return amount(i) * static_cast<double>(rows_.repeats(i));
  }

  // Gives the norm of the person with these entries.
  double norm(Index first, Index end) { return gathered(first, end, rows_.total == Total::kNet); }

  // Each entry is rounded on its own, so that no order of them can give one more than its share.
  void spread(Index first, Index end, double weight, VectorOf<std::int64_t>& out) const {
    for (Index i = first; i < end; ++i) {
      out(i) = static_cast<std::int64_t>(amount_of_entry(i) * weight);
    }
  }

  // It follows `norm`. Rounding is monotone, so no signed sum passes the sum of its magnitudes.
  void gather(Index first, Index end, double weight, VectorOf<std::int64_t>& out) {
    if (rows_.total == Total::kGross && rows_.amounts.size() > 0) gathered(first, end, true);
    for (Index i = first; i < end; ++i) {
      const auto place = static_cast<std::size_t>(i - first);
      out(i) = place < gathered_.size() ? static_cast<std::int64_t>(gathered_[place] * weight) : 0;
    }
  }

 private:
  // Leaves each group's total at its first entry, and gives their norm.
  double gathered(Index first, Index end, bool is_signed) {
    const auto added = [&](Index i) {
      return is_signed ? amount_of_entry(i) : std::abs(amount_of_entry(i));
    };
    if (rows_.groups.size() == 0) {
      double total = 0;
      for (Index i = first; i < end; ++i) total += added(i);
      gathered_.assign(1, limited(total));
      return std::abs(gathered_[0]);
    }
    for (Index i = first; i < end; ++i) totals_[rows_.groups(i)] += added(i);
    gathered_.clear();
    double squares = 0;
    for (Index i = first; i < end; ++i) {
      const double total = limited(std::exchange(totals_[rows_.groups(i)], 0.0));
      gathered_.push_back(total);
      squares += total * total;
    }
    return std::sqrt(squares);
  }

  double limited(double total) const {
    return rows_.total == Total::kPeople ? std::min(total, 1.0) : total;
  }

  const PersonRows& rows_;
  double scale_;
  std::vector<double> totals_;  // These are 0 between calls.
  std::vector<double> gathered_;
};

// Writes a ratio as 2ʲ (1 + fraction), with j = −1 and the ratio itself if it is below 1.
std::pair<Index, double> octave_and_fraction(double ratio) {
  if (ratio < 1) return {-1, ratio};
  std::uint64_t bits = 0;
  std::memcpy(&bits, &ratio, sizeof bits);
  const auto fraction = static_cast<std::int64_t>(bits & ((std::uint64_t{1} << kFractionBits) - 1));
  return {static_cast<Index>(bits >> kFractionBits) - kExponentOfOne,
          static_cast<double>(fraction) * 0x1p-52};
}

}  // namespace

VectorOf<std::int64_t> people_by_octave(const PersonRows& rows, double least, Index octaves,
                                        std::int64_t whole) {
  require_valid_rows(rows, least, whole);
  require(octaves >= 1 && octaves <= kMostOctaves, "there are too many octaves");
  const double most = std::ldexp(1.0, static_cast<int>(octaves) - 1);
  VectorOf<std::int64_t> counts = VectorOf<std::int64_t>::Zero(octaves + 2);
  const auto count = [&](double norm, std::int64_t people) {
    const auto [octave, fraction] = octave_and_fraction(std::min(norm / least, most));
    const auto upper = static_cast<std::int64_t>(fraction * static_cast<double>(whole));
    counts(octave + 1) += people * (whole - upper);
    counts(octave + 2) += people * upper;
  };
  Person person(rows);
  if (rows.starts.size() == 0) {
    for (Index i = 0; i < rows.repeats.size(); ++i)
      count(std::abs(person.amount(i)), rows.repeats(i));
  }
  for (Index p = 1; p < rows.starts.size(); ++p) {
    if (rows.starts(p - 1) < rows.starts(p))
      count(person.norm(rows.starts(p - 1), rows.starts(p)), 1);
  }
  return counts.segment(1, octaves);
}

VectorOf<std::int64_t> clipped_amounts(const PersonRows& rows, double bound, std::int64_t whole,
                                       bool by_entry) {
  require_valid_rows(rows, bound, whole);
  require(!by_entry || rows.total == Total::kGross, "only a gross total bounds each entry");
  VectorOf<std::int64_t> out(rows.repeats.size());
  Person person(rows);
  const auto weight_at = [&](double norm) {
    return static_cast<double>(whole) / std::max(norm, bound);
  };
  if (rows.starts.size() == 0) {
    for (Index i = 0; i < out.size(); ++i) {
      const double amount = person.amount(i);
      out(i) = rows.repeats(i) * static_cast<std::int64_t>(amount * weight_at(std::abs(amount)));
    }
  }
  for (Index p = 1; p < rows.starts.size(); ++p) {
    const Index first = rows.starts(p - 1);
    const Index end = rows.starts(p);
    const double norm = person.norm(first, end);
    const double weight = end - first > kMostEntriesEach ? 0 : weight_at(norm);
    if (by_entry) {
      person.spread(first, end, weight, out);
    } else {
      person.gather(first, end, weight, out);
    }
  }
  return out;
}

}  // namespace gammatwo
