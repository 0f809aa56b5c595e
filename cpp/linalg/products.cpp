#include "linalg/products.hpp"

#include <algorithm>
#include <numeric>
#include <set>

namespace gammatwo {
namespace {

constexpr std::size_t kMostTouchedAxes = 24;

// Builds a step function from its stretches, left to right.
struct Stretches {
  Corners jumps;
  Index end = 0;
  double level = 0;
  double sum = 0;

  void add(Index lo, Index hi, double value) {
    if (lo > end) step(end, 0);
    step(lo, value);
    end = hi;
    sum += value * static_cast<double>(hi - lo);
  }
  void step(Index at, double value) {
    if (value != level) jumps.push_back({at, value - level});
    level = value;
  }
};

// Multiplies the corners from `first` on by a step function on one more axis.
void multiply(Corners& corners, std::size_t first, const Corners& jumps, Index stride) {
  const std::size_t end = corners.size();
  for (std::size_t j = jumps.size(); j-- > 0;) {
    for (std::size_t i = first; i < end; ++i) {
      const Corner product{corners[i].cell + jumps[j].cell * stride,
                           corners[i].weight * jumps[j].weight};
      if (j == 0) {
        corners[i] = product;
      } else {
        corners.push_back(product);
      }
    }
  }
}

}  // namespace

Products::Products(std::vector<Index> shape, const std::vector<Summand>& summands,
                   const Grouping& grouping)
    : shape_(std::move(shape)), queries_(summands.size() * grouping.groups.size()) {
  require(grouping.axes.size() == grouping.classes.size(), "each grouped axis needs its classes");
  for (const Index extent : shape_) checked_size(extent, 1, "the size of an axis");
  for (std::size_t i = 0; i < summands.size(); ++i) {
    for (const Region& region : summands[i].regions) {
      add_region(region, summands[i], grouping, i, summands.size());
    }
  }
}

Products::Products(const std::vector<const Products*>& parts) : shape_(parts.at(0)->shape_) {
  for (const Products* part : parts) {
    require(part->shape_ == shape_, "joined queries must be on one grid");
    queries_.insert(queries_.end(), part->queries_.begin(), part->queries_.end());
  }
}

void Products::add_region(const Region& region, const Summand& summand, const Grouping& grouping,
                          std::size_t first, std::size_t stride) {
  Region touched = region;
  for (const Index axis : grouping.axes) touched.insert({axis, {0, shape_.at(axis)}});
  const Index valued = summand.values ? summand.values->first : -1;
  if (summand.values) touched.insert({valued, {0, shape_.at(valued)}});
  require(touched.size() <= kMostTouchedAxes, "a query may touch at most 24 axes");

  // Each touched axis has its place among the grouped axes and a factor for each class.
  std::vector<std::pair<std::size_t, std::vector<SharedFactor>>> choices;
  for (const auto& [axis, runs] : touched) {
    const std::size_t place =
        std::find(grouping.axes.begin(), grouping.axes.end(), axis) - grouping.axes.begin();
    const bool grouped = place < grouping.axes.size();
    const Vector* values = summand.values && axis == valued ? &summand.values->second : nullptr;
    choices.emplace_back(
        place, factors_by_class(axis, runs, values, grouped ? &grouping.classes[place] : nullptr));
  }
  for (std::size_t g = 0; g < grouping.groups.size(); ++g) {
    Term term{1, {}};
    for (const auto& [place, factors] : choices) {
      const SharedFactor& factor =
          factors.at(place < grouping.axes.size() ? grouping.groups[g].at(place) : 0);
      const bool constant = factor->jumps.empty() || factor->jumps.back().cell == 0;
      if (constant) {
        term.weight *= factor->mean;
      } else {
        term.factors.push_back(factor);
      }
    }
    if (term.weight != 0) queries_[first + g * stride].push_back(std::move(term));
  }
}

std::vector<Products::SharedFactor> Products::factors_by_class(
    Index axis, const std::vector<Index>& runs, const Vector* values,
    const std::vector<Index>* classes) const {
  const Index extent = shape_.at(axis);
  require(runs.size() % 2 == 0 && std::is_sorted(runs.begin(), runs.end()) &&
              (runs.empty() || (runs.front() >= 0 && runs.back() <= extent)),
          "the ends of runs must come in ascending pairs within their axis");
  if (values != nullptr) require_size(values->size(), extent, "the values on an axis");
  if (classes != nullptr) require_size(static_cast<Index>(classes->size()), extent, "the classes");
  const Index last = classes != nullptr ? *std::max_element(classes->begin(), classes->end()) : 0;
  require(last >= -1 && last < extent, "an axis may have at most one class for each position");
  std::vector<Stretches> built(last + 1);
  for (std::size_t r = 0; r < runs.size(); r += 2) {
    const Index length = values != nullptr || classes != nullptr ? 1 : runs[r + 1] - runs[r];
    for (Index i = runs[r]; i < runs[r + 1]; i += length) {
      const Index own = classes != nullptr ? (*classes)[i] : 0;
      if (own >= 0) built[own].add(i, i + length, values != nullptr ? (*values)(i) : 1.0);
    }
  }
  std::vector<SharedFactor> factors;
  for (Stretches& stretches : built) {
    if (stretches.end < extent) stretches.step(stretches.end, 0);
    const double mean = stretches.sum / static_cast<double>(extent);
    Corners centred = stretches.jumps;
    centred.push_back({0, -mean});
    merge(centred);
    factors.push_back(std::make_shared<Factor>(
        Factor{axis, std::move(stretches.jumps), std::move(centred), mean}));
  }
  return factors;
}

double Products::corner_count() const {
  double total = 0;
  for (const std::vector<Term>& query : queries_) {
    for (const Term& term : query) {
      double count = 1;
      for (const SharedFactor& factor : term.factors) {
        count *= static_cast<double>(factor->centred_jumps.size() + 1);
      }
      total += count;
    }
  }
  return total;
}

Products Products::taken(const std::vector<Index>& rows) const {
  Products result(shape_);
  for (const Index row : rows) result.queries_.push_back(queries_.at(row));
  return result;
}

Products Products::combined(const std::vector<Index>& first, const std::vector<Index>& second,
                            const VectorView& weights) const {
  Products result = taken(first);
  require_size(weights.size(), result.size(), "the weights");
  for (Index i = 0; i < result.size(); ++i) {
    for (Term term : queries_.at(second.at(i))) {
      term.weight *= weights(i);
      if (term.weight != 0) result.queries_[i].push_back(std::move(term));
    }
  }
  return result;
}

CornerList Products::whole() const {
  Axes all(shape_.size());
  std::iota(all.begin(), all.end(), 0);
  return expanded(all, false);
}

std::vector<std::pair<Axes, CornerList>> Products::components() const {
  std::set<Axes> touched;
  Axes axes;
  for (const std::vector<Term>& query : queries_) {
    for (const Term& term : query) {
      axes.clear();
      for (const SharedFactor& factor : term.factors) axes.push_back(factor->axis);
      touched.insert(axes);
    }
  }
  std::set<Axes> blocks;
  for (const Axes& all : touched) {
    for (std::size_t subset = 0; subset < std::size_t{1} << all.size(); ++subset) {
      axes.clear();
      for (std::size_t i = 0; i < all.size(); ++i) {
        if ((subset >> i & 1) != 0) axes.push_back(all[i]);
      }
      blocks.insert(axes);
    }
  }
  std::vector<std::pair<Axes, CornerList>> found;
  for (const Axes& block : blocks) {
    CornerList list = expanded(block, true);
    const auto is_zero = [](const Corners& corners) { return corners.empty(); };
    if (!std::all_of(list.queries.begin(), list.queries.end(), is_zero)) {
      found.emplace_back(block, std::move(list));
    }
  }
  return found;
}

CornerList Products::expanded(const Axes& axes, bool centred) const {
  std::vector<Index> shape;
  for (const Index axis : axes) shape.push_back(shape_.at(axis));
  CornerList list{Grid(std::move(shape)), std::vector<Corners>(queries_.size())};
  for (std::size_t i = 0; i < queries_.size(); ++i) {
    Corners& corners = list.queries[i];
    for (const Term& term : queries_[i]) {
      double weight = term.weight;
      std::size_t within = 0;
      for (const SharedFactor& factor : term.factors) {
        const bool is_within = std::binary_search(axes.begin(), axes.end(), factor->axis);
        within += is_within ? 1 : 0;
        weight *= is_within ? 1 : factor->mean;
      }
      if (weight == 0 || (centred && within < axes.size())) continue;
      const std::size_t first = corners.size();
      corners.push_back({0, weight});
      for (const SharedFactor& factor : term.factors) {
        const auto at = std::lower_bound(axes.begin(), axes.end(), factor->axis);
        if (at == axes.end() || *at != factor->axis) continue;
        multiply(corners, first, centred ? factor->centred_jumps : factor->jumps,
                 list.grid.stride(at - axes.begin()));
      }
    }
    if (queries_[i].size() > 1) merge(corners);
  }
  return list;
}

}  // namespace gammatwo
