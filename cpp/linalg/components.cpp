#include "linalg/components.hpp"

#include <algorithm>
#include <map>

namespace gammatwo {
namespace {

struct ByCorners {
  bool operator()(const Corners* a, const Corners* b) const {
    return std::lexicographical_compare(
        a->begin(), a->end(), b->begin(), b->end(), [](const Corner& x, const Corner& y) {
          return x.cell != y.cell ? x.cell < y.cell : x.weight < y.weight;
        });
  }
};

}  // namespace

Components::Components(const Products& products) : places_(products.size()) {
  for (auto& [axes, list] : products.components()) {
    CornerList distinct{list.grid, {}};
    std::map<const Corners*, Index, ByCorners> seen;
    for (Index query = 0; query < size(); ++query) {
      if (list.is_zero(query)) continue;
      const auto [entry, is_new] = seen.emplace(&list.queries[query], distinct.size());
      if (is_new) distinct.queries.push_back(list.queries[query]);
      places_[query].push_back({blocks_.size(), entry->second});
    }
    blocks_.push_back({std::move(axes), std::move(distinct)});
  }
}

}  // namespace gammatwo
