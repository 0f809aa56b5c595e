#include "smalldata/candidates.hpp"

#include <algorithm>
#include <numeric>

namespace gammatwo {
namespace {

constexpr Index kMostRows = 1024;
constexpr std::int64_t kLargestEntry = std::int64_t{1} << 30;

}  // namespace

Candidates::Candidates(Index cells, Index most_rows)
    : cells_(cells), nodes_{{0, 0, 0, 0}}, weights_{1} {
  require(cells >= 1 && most_rows >= 1 && most_rows <= kMostRows, "candidates have 1 to 1024 rows");
  double count = 1;  // C(cells + most_rows, most_rows)
  for (Index k = 1; k <= most_rows; ++k) {
    count *= 1 + static_cast<double>(cells) / static_cast<double>(k);
  }
  require(count < 0x1p30, "there must be under 2**30 candidates");
  for (std::size_t i = 0; nodes_[i].rows < most_rows; ++i) {
    const Node parent = nodes_[i];
    for (std::int32_t cell = parent.cell; cell < cells; ++cell) {
      const auto rows = static_cast<std::int16_t>(parent.rows + 1);
      const auto repeats = static_cast<std::int16_t>(cell == parent.cell ? parent.repeats + 1 : 1);
      nodes_.push_back({static_cast<std::int32_t>(i), cell, rows, repeats});
      weights_.push_back(weights_[i] * rows / repeats);
    }
  }
  alive_.resize(nodes_.size() - 1);
  std::iota(alive_.begin(), alive_.end(), 1);
}

double Candidates::tuples() const {
  long double total = 0;
  for (const std::int32_t i : alive_) total += weights_[i];
  return static_cast<double>(total);
}

std::vector<std::int64_t> Candidates::sums(const IntegerQuery& q) const {
  require_size(q.size(), cells_, "a query");
  require(q.minCoeff() >= 0 && q.maxCoeff() <= kLargestEntry,
          "a query's entries must be from 0 to 2**30");
  std::vector<std::int64_t> found(alive_.size());
  if (alive_.size() * nodes_.back().rows < nodes_.size()) {  // few are left: walk up from each
    for (std::size_t k = 0; k < alive_.size(); ++k) {
      for (std::int32_t i = alive_[k]; i != 0; i = nodes_[i].parent) found[k] += q(nodes_[i].cell);
    }
    return found;
  }
  std::vector<std::int64_t> all(nodes_.size());
  for (std::size_t i = 1; i < all.size(); ++i) all[i] = all[nodes_[i].parent] + q(nodes_[i].cell);
  for (std::size_t k = 0; k < alive_.size(); ++k) found[k] = all[alive_[k]];
  return found;
}

Mean Candidates::median(const IntegerQuery& q) const {
  require(!alive_.empty(), "a median needs a candidate");
  const std::vector<std::int64_t> found = sums(q);
  const auto mean = [&](std::size_t k) { return Mean{found[k], nodes_[alive_[k]].rows}; };
  std::vector<std::pair<double, std::size_t>> order(found.size());
  long double wanted = 0;
  for (std::size_t k = 0; k < order.size(); ++k) {
    order[k] = {mean(k).value(), k};
    wanted += weights_[alive_[k]] / 2;
  }
  // Weighted selection: halve the stretch that holds the median, in linear time overall.
  auto first = order.begin(), last = order.end();
  while (last - first > 1) {
    const auto middle = first + (last - first) / 2;
    std::nth_element(first, middle, last);
    long double below = 0;
    for (auto at = first; at != middle; ++at) below += weights_[alive_[at->second]];
    if (below >= wanted) {
      last = middle;
    } else {
      wanted -= below;
      first = middle;
    }
  }
  return mean(first->second);
}

void Candidates::keep(const IntegerQuery& q, Mean pivot, bool above) {
  require(pivot.rows >= 1 && pivot.rows <= kMostRows && pivot.sum >= 0 &&
              pivot.sum <= kLargestEntry * pivot.rows,
          "a pivot must be the mean of 1 to 1024 entries");
  const std::vector<std::int64_t> found = sums(q);
  std::size_t kept = 0;
  for (std::size_t k = 0; k < alive_.size(); ++k) {
    const std::int64_t gap = found[k] * pivot.rows - pivot.sum * nodes_[alive_[k]].rows;
    if (above ? gap > 0 : gap < 0) alive_[kept++] = alive_[k];
  }
  alive_.resize(kept);
}

}  // namespace gammatwo
