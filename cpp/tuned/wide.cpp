#include "tuned/wide.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "linalg/summed_area.hpp"
#include "tuned/sharing.hpp"

namespace gammatwo {
namespace {

// Smaller blocks serve more queries, so each further axis makes spending count this much more.
constexpr double kPricePerAxis = 4;
constexpr Index kComponentsPerProduct = 256;
constexpr double kInfinity = std::numeric_limits<double>::infinity();

// One component, as each form takes it.
Vector operand(const CellForm& /*form*/, const CornerList& list, Index i) {
  return laid_out(list.grid, list.queries[i]);
}
const Corners& operand(const SpanForm& /*form*/, const CornerList& list, Index i) {
  return list.queries[i];
}

std::optional<Step> proposal(const CellForm& form, const Vector& q, double target) {
  return form.propose(q, target, true);
}
std::optional<Step> proposal(const SpanForm& form, const Corners& q, double target) {
  return form.propose(q, target);
}

Vector variances_on(const SpanForm& form, const CornerList& list) { return form.variances(list); }

Vector variances_on(const CellForm& form, const CornerList& list) {
  require_size(list.grid.cells(), form.cells(), "a component");
  Vector result(list.size());
  if (list.size() > kComponentsPerProduct && form.inverse().ridge() > 0) {
    const SummedMatrix table(list.grid, form.inverse().dense());
    for (Index i = 0; i < list.size(); ++i) result(i) = table(list.queries[i]);
    return result;
  }
  for (Index start = 0; start < list.size(); start += kComponentsPerProduct) {
    RowMatrix rows(std::min(kComponentsPerProduct, list.size() - start), form.cells());
    for (Index i = 0; i < rows.rows(); ++i) rows.row(i) = operand(form, list, start + i);
    result.segment(start, rows.rows()) = form.variances(rows);
  }
  return result;
}

std::uint64_t stamp_of(const FormView& view) {
  return std::visit([](const auto* form) { return form ? form->inverse().stamp() : 0; }, view);
}

// One block while a batch is being covered.
class Draft {
 public:
  Draft(const Components::Block& block, const FormView& form, const Vector& variances)
      : block_(block), first_(form), components_(variances.size()) {
    for (Index i = 0; i < variances.size(); ++i) {
      components_[i].variance = variances(i);
      components_[i].stamp = stamp_of(form);
    }
  }

  // Steps only lower a variance, so an old one is a bound.
  double variance_bound(Index i) const { return components_[i].variance; }

  double variance(Index i) {
    Component& own = components_[i];
    if (own.stamp != stamp_of(view())) {
      const CornerList one{block_.components.grid, {block_.components.queries[i]}};
      own.variance =
          std::visit([&](const auto* form) { return variances_on(*form, one)(0); }, view());
      own.stamp = stamp_of(view());
    }
    return own.variance;
  }

  // See `share_target`. A multiple of the component adds its mean square to the average spend.
  double weight(Index i) {
    Component& own = components_[i];
    const Grid& grid = block_.components.grid;
    if (own.norm2 == 0) own.norm2 = norms_of(grid, block_.components.queries[i]).square;
    return std::pow(kPricePerAxis, static_cast<double>(grid.axes())) * own.norm2 /
           static_cast<double>(grid.cells());
  }

  // Takes what the steps add to the peak from `room`. Returns whether it was enough.
  bool cover(Index i, double target, std::size_t block, double& room, std::vector<Addition>& made) {
    if (!latest_) latest_ = std::visit([](const auto* form) { return AnyForm(*form); }, first_);
    return std::visit(
        [&](auto& form) {
          const auto& q = operand(form, block_.components, i);
          while (std::optional<Step> step = proposal(form, q, target)) {
            room -= step->peak - form.peak();
            if (!(room >= 0)) return false;
            form.append(*step);
            made.push_back({block, form, std::move(*step)});
            if (made.back().step.row.size() > 0) break;
          }
          components_[i].variance = std::min(components_[i].variance, target);
          return true;
        },
        *latest_);
  }

 private:
  struct Component {
    double variance = 0;
    double norm2 = 0;
    std::uint64_t stamp = 0;  // of the form that `variance` is for
  };

  FormView view() const {
    return latest_ ? std::visit([](const auto& form) { return FormView(&form); }, *latest_)
                   : first_;
  }

  const Components::Block& block_;
  FormView first_;
  std::optional<AnyForm> latest_;
  std::vector<Component> components_;
};

}  // namespace

WideBatch::WideBatch(const Products& products) : parts_(products), known_(parts_.blocks().size()) {
  for (std::size_t b = 0; b < known_.size(); ++b) {
    known_[b].variances = Vector::Constant(parts_.blocks()[b].components.size(), kInfinity);
  }
}

std::vector<Vector> WideBatch::component_variances(const std::vector<FormView>& forms) const {
  require(forms.size() == known_.size(), "each block needs a form");
  std::vector<Vector> found(forms.size());
  for (std::size_t b = 0; b < forms.size(); ++b) {
    const CornerList& list = parts_.blocks()[b].components;
    const std::uint64_t stamp = stamp_of(forms[b]);
    if (const std::scoped_lock held(lock_); known_[b].stamp == stamp) {
      found[b] = known_[b].variances;
      continue;
    }
    found[b] = std::visit(
        [&](const auto* form) {
          return form ? variances_on(*form, list) : Vector::Constant(list.size(), kInfinity);
        },
        forms[b]);
    const std::scoped_lock held(lock_);
    known_[b] = {stamp, found[b]};
  }
  return found;
}

Vector WideBatch::variances(const std::vector<FormView>& forms) const {
  const std::vector<Vector> found = component_variances(forms);
  return parts_.totals([&](std::size_t b, Index i) { return found[b](i); });
}

std::optional<std::vector<Addition>> WideBatch::covering(const std::vector<FormView>& forms,
                                                         const VectorView& targets,
                                                         double room) const {
  require_size(targets.size(), parts_.size(), "the targets");
  const std::vector<Vector> variances = component_variances(forms);
  std::vector<Draft> drafts;
  drafts.reserve(forms.size());
  for (std::size_t b = 0; b < forms.size(); ++b) {
    require(stamp_of(forms[b]) != 0, "each block needs a form");
    drafts.emplace_back(parts_.blocks()[b], forms[b], variances[b]);
  }

  std::vector<Addition> made;
  for (Index query = 0; query < parts_.size(); ++query) {
    const std::vector<Components::Place>& places = parts_.places(query);
    double bound = 0;
    for (const auto& [b, i] : places) bound += drafts[b].variance_bound(i);
    if (bound <= targets(query)) continue;

    Vector now(places.size()), weights(places.size());
    for (Index p = 0; p < now.size(); ++p) {
      now(p) = drafts[places[p].block].variance(places[p].component);
      weights(p) = drafts[places[p].block].weight(places[p].component);
    }
    const Vector shares = share_target(now, weights, targets(query));
    for (Index p = 0; p < now.size(); ++p) {
      const auto& [b, i] = places[p];
      if (shares(p) < kInfinity && !drafts[b].cover(i, shares(p), b, room, made)) return {};
    }
  }
  return made;
}

}  // namespace gammatwo
