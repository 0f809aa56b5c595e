#include "walks/signing.hpp"

#include <algorithm>
#include <cmath>

namespace gammatwo {
namespace {

constexpr Index kWidestWindow = 128;
// A vector this near the target is judged on its own, so batching never changes a step.
constexpr double kSurelyCovered = 1 - 1e-9;

Arrival arrival_of(const Design& design, const VectorView& vector, const VectorView& image,
                   Index features, Index count) {
  const double spring = design.walk() == Walk::kAls ? als_spring(features, count) : 1.0;
  return {vector, image, std::clamp(vector.dot(image), 0.0, 1.0), spring};
}

void assign_all(std::vector<Design>& designs, const VectorView& vector, const VectorView& image,
                Index features, Index count, std::uint8_t* arms) {
  const Arrival arrival = arrival_of(designs.front(), vector, image, features, count);
  for (Design& design : designs) *arms++ = static_cast<std::uint8_t>(design.assign(arrival));
}

bool is_usable(double scale) { return scale >= 1e-100 && scale <= 1e100; }

// A form that was rebuilt from damaged parts may hold no inverse, and a search cannot run on it.
constexpr const char* kDamaged = "the factorization is damaged";

template <class Form>
void require_finite_variance(const Form& form, const VectorView& a) {
  if (form.inverse().ridge() == 0) return;
  const Vector unit = a / a.lpNorm<Eigen::Infinity>();
  require(std::isfinite(unit.dot(form.inverse().times(unit))), kDamaged);
}

// Extends the form until a P a ≤ 1, from `variance`. Returns whether it had to.
template <class Form>
bool cover(Form& form, std::vector<Design>& designs, const VectorView& a, double variance) {
  const double scale = a.cwiseAbs().maxCoeff<Eigen::PropagateNaN>();
  if (scale == 0) return false;
  require(is_usable(scale), "a vector's largest entry must be 0, or from 1e-100 to 1e100");
  if (!std::isfinite(variance)) require_finite_variance(form, a);
  bool extended = false;
  while (const std::optional<Step> step = form.propose(a, 1)) {
    require(std::isfinite(step->ridge) && (step->ridge > 0 || step->image.size() == a.size()),
            kDamaged);
    form.append(*step);
    extended = true;
    for (Design& design : designs) {
      step->ridge > 0 ? design.add_identity(step->ridge) : design.add_column(step->row);
    }
    if (step->ridge == 0) break;
    require_finite_variance(form, a);
  }
  return extended;
}

}  // namespace

double als_spring(Index features, Index count) {
  return 30 * std::log(100 * static_cast<double>(features) * static_cast<double>(count));
}

template <class Form>
Arms sign_tuned(Form& form, std::vector<Design>& designs, const RowsView& vectors, Index seen) {
  const Index features = form.cells();
  require(!designs.empty(), "there must be a design to run");
  require_size(vectors.cols(), features, "a vector");
  for (const Design& design : designs) require_size(design.positions().rows(), features, "a walk");
  Arms arms(vectors.rows(), static_cast<Index>(designs.size()));

  // One matrix product gives P a for a window of vectors, and holds until the form next moves.
  Index width = 1;
  for (Index i = 0; i < vectors.rows();) {
    const Index first = i, count = std::min(width, vectors.rows() - i);
    Matrix images = form.inverse().ridge() > 0
                        ? form.inverse().images(vectors.middleRows(first, count))
                        : Matrix::Zero(features, count);
    bool extended = false;
    for (; i < first + count && !extended; ++i) {
      const auto a = vectors.row(i).transpose();
      auto image = images.col(i - first);
      const double variance = a.dot(image);
      if (form.inverse().ridge() == 0 || !(variance <= kSurelyCovered)) {
        extended = cover(form, designs, a, variance);
        if (extended) image = form.inverse().times(a);
      }
      assign_all(designs, a, image, features, seen + i + 1, &arms(i, 0));
    }
    width = extended ? std::max<Index>((i - first) / 2, 1) : std::min(2 * width, kWidestWindow);
  }
  return arms;
}

template <class Form>
int sign_covered(const Form& form, Design& design, const VectorView& a, Index seen) {
  if (form.inverse().ridge() == 0 || a.size() != form.cells()) return -1;
  require_size(design.positions().rows(), a.size(), "a walk");
  if (!is_usable(a.lpNorm<Eigen::Infinity>())) return -1;
  const Vector image = form.inverse().times(a);
  if (!(a.dot(image) <= kSurelyCovered)) return -1;  // so too with a NaN
  return design.assign(arrival_of(design, a, image, a.size(), seen + 1));
}

template Arms sign_tuned(CellForm&, std::vector<Design>&, const RowsView&, Index);
template Arms sign_tuned(PortableForm&, std::vector<Design>&, const RowsView&, Index);
template int sign_covered(const CellForm&, Design&, const VectorView&, Index);
template int sign_covered(const PortableForm&, Design&, const VectorView&, Index);

void add_excess(RowMatrix& excess, const Vector& shares, int arm, const VectorView& a) {
  for (Index i = 0; i < shares.size(); ++i) excess.row(i) += ((i == arm ? 1 : 0) - shares(i)) * a;
}

Arms sign_column(std::vector<Design>& designs, const VectorView& r, Index features, Index seen) {
  require(!designs.empty(), "there must be a design to run");
  for (Design& design : designs) design.lengthen(r.size());
  Arms arms(1, static_cast<Index>(designs.size()));
  assign_all(designs, r, r, features, seen + 1, arms.data());
  return arms;
}

}  // namespace gammatwo
