#include "linalg/symmetric.hpp"

#include <sys/mman.h>

#include <algorithm>
#include <cmath>
#include <cstdint>

#include "linalg/threads.hpp"

namespace gammatwo {
namespace {

// Products of entries below this would be subnormal floats, which are slow and add nothing.
constexpr double kNegligibleEntry = 1e-15;

// A product streams through the whole matrix, and on small pages it waits for the TLB. This is only
// advice, and must come before the memory is first written.
template <class Dense>
void prefer_huge_pages([[maybe_unused]] Dense& matrix) {
#ifdef MADV_HUGEPAGE
  constexpr std::size_t kPage = 4096, kWorthwhile = std::size_t{1} << 22;
  const std::size_t bytes = matrix.size() * sizeof(typename Dense::Scalar);
  const std::size_t skip = kPage - reinterpret_cast<std::uintptr_t>(matrix.data()) % kPage;
  if (bytes < kWorthwhile) return;
  madvise(reinterpret_cast<char*>(matrix.data()) + skip, bytes - skip, MADV_HUGEPAGE);
#endif
}

// One pass over the lower triangle works out one of these.
enum class Pass : std::uint8_t {
  kProduct,    // y = A x
  kQuadratic,  // some y with x·y = xᵀ A x, for half the arithmetic
};

// Adds to y the share that comes from up to four columns. x is zero outside [lo, hi).
template <Pass Kind, class Scalar>
void add_columns(const Scalar* a, Index n, Index first, const Scalar* x, Index lo, Index hi,
                 Scalar* y) {
  constexpr Index kLanes = 32 / sizeof(Scalar);
  using Lanes = Eigen::Array<Scalar, kLanes, 1>;
  using Load = Eigen::Map<const Lanes>;
  constexpr bool kMirrored = Kind != Pass::kQuadratic;
  const Index last = std::min(first + 4, n), body = last + (n - last) % kLanes;
  const bool idle = std::all_of(x + first, x + last, [](Scalar entry) { return entry == 0; });
  if (idle && !kMirrored) return;
  for (Index j = first; j < last; ++j) {
    const Scalar xj = x[j];
    Scalar sum = a[j + j * n] * xj;
    for (Index i = j + 1; i < body; ++i) {
      y[i] += a[i + j * n] * xj;
      sum += a[i + j * n] * x[i];
    }
    y[j] += sum;
  }
  if (body == n) return;

  const Scalar* column = a + first * n;
  // Columns are too short for the processor to learn their stride, so fetch the next four.
  const Scalar* next = first + 8 <= n ? column + 4 * n : column;
  const Lanes x0 = Lanes::Constant(x[first]), x1 = Lanes::Constant(x[first + 1]);
  const Lanes x2 = Lanes::Constant(x[first + 2]), x3 = Lanes::Constant(x[first + 3]);
  Lanes s0 = Lanes::Zero(), s1 = s0, s2 = s0, s3 = s0;
  const bool every_row = kMirrored && !idle;
  const Index top = every_row ? body : body + std::max<Index>(lo - body, 0) / kLanes * kLanes;
  for (Index i = top, bottom = every_row ? n : hi; i < bottom; i += kLanes) {
    const Index pair = (i / kLanes & 1) * 2 * n;  // two loads of a column share a cache line
    __builtin_prefetch(next + pair + i, 0, 2);
    __builtin_prefetch(next + pair + n + i, 0, 2);
    const Lanes a0 = Load(column + i), a1 = Load(column + n + i);
    const Lanes a2 = Load(column + 2 * n + i), a3 = Load(column + 3 * n + i);
    const Lanes xi = Load(x + i);
    s0 += a0 * xi;
    s1 += a1 * xi;
    s2 += a2 * xi;
    s3 += a3 * xi;
    if constexpr (kMirrored) Eigen::Map<Lanes>(y + i) += (a0 * x0 + a1 * x1) + (a2 * x2 + a3 * x3);
  }
  constexpr Scalar kTimes = kMirrored ? 1 : 2;
  y[first] += kTimes * s0.sum();
  y[first + 1] += kTimes * s1.sum();
  y[first + 2] += kTimes * s2.sum();
  y[first + 3] += kTimes * s3.sum();
}

template <Pass Kind, class Scalar>
void lower_pass(const Scalar* a, Index n, const Scalar* x, Scalar* y) {
  Index lo = 0, hi = n;
  while (lo < hi && x[lo] == 0) ++lo;
  while (lo < hi && x[hi - 1] == 0) --hi;
  const int parts = threads_for(square(static_cast<double>(n)) / 2);
  const Index groups = (n + 3) / 4;
  const auto start_of = [&](int part) {  // of stretches of groups of columns with equal areas
    const double share = 1 - std::sqrt(1 - static_cast<double>(part) / parts);
    return static_cast<Index>(share * static_cast<double>(groups));
  };
  std::vector<VectorOf<Scalar>> shares(parts - 1, VectorOf<Scalar>(parts > 1 ? n : 0));
  in_parallel(parts, [&](int part) {
    Scalar* own = part == 0 ? y : shares[part - 1].data();
    std::fill(own, own + n, Scalar{0});
    for (Index group = start_of(part), end = start_of(part + 1); group < end; ++group) {
      add_columns<Kind>(a, n, 4 * group, x, lo, hi, own);
    }
  });
  for (const VectorOf<Scalar>& share : shares) Eigen::Map<VectorOf<Scalar>>(y, n) += share;
}

// Queries lie side by side, in three registers for each cell, so that four columns of A fill twelve
// more.
using Packet = Eigen::internal::packet_traits<double>::type;
constexpr Index kPacket = Eigen::internal::packet_traits<double>::size;
constexpr Index kPanelWidth = 3 * kPacket;
constexpr Index kPanelsPerPass = 6;  // they stay in cache while A streams by
using Panel = Eigen::Array<double, kPanelWidth, Eigen::Dynamic>;
using PanelColumn = Eigen::Array<double, kPanelWidth, 1>;

// Returns the share of each q A qᵀ that comes from four columns of the lower triangle and their
// mirror.
PanelColumn share_of(const Matrix& a, Index first, const Panel& q) {
  namespace simd = Eigen::internal;  // its arrays never fuse a multiplication with an addition
  struct Sums {
    Packet x, y, z;
  };
  const Index n = a.rows(), last = std::min(first + 4, n);
  const Packet zero = simd::pset1<Packet>(0);
  Sums s0{zero, zero, zero}, s1 = s0, s2 = s0, s3 = s0;
  const double* column = &a(0, first);
  for (Index i = last; i < n; ++i) {
    const double* cell = &q(0, i);
    const Sums qi{simd::ploadu<Packet>(cell), simd::ploadu<Packet>(cell + kPacket),
                  simd::ploadu<Packet>(cell + 2 * kPacket)};
    const auto add = [&](Sums& s, Index j) {
      const Packet entry = simd::pset1<Packet>(column[i + j * n]);
      s = {simd::pmadd(entry, qi.x, s.x), simd::pmadd(entry, qi.y, s.y),
           simd::pmadd(entry, qi.z, s.z)};
    };
    add(s0, 0);
    add(s1, 1);
    add(s2, 2);
    add(s3, 3);
  }
  PanelColumn total = PanelColumn::Zero();
  Index j = first;
  for (const Sums& s : {s0, s1, s2, s3}) {
    if (j == last) break;
    PanelColumn below;
    simd::pstoreu(below.data(), s.x);
    simd::pstoreu(below.data() + kPacket, s.y);
    simd::pstoreu(below.data() + 2 * kPacket, s.z);
    for (Index i = j + 1; i < last; ++i) below += a(i, j) * q.col(i);
    total += q.col(j) * (a(j, j) * q.col(j) + 2 * below);
    ++j;
  }
  return total;
}

}  // namespace

Symmetric::Symmetric(Matrix lower, bool is_lean) {
  if (is_lean) {
    exact_ = std::move(lower);
    return;
  }
  exact_.resize(lower.rows(), lower.rows());
  rough_.resize(size(), size());
  prefer_huge_pages(exact_);
  prefer_huge_pages(rough_);
  exact_.triangularView<Eigen::Lower>() = lower;
  lower.resize(0, 0);
  for (Index j = 0; j < size(); ++j) {
    const auto column = exact_.col(j).tail(size() - j).array();
    rough_.col(j).tail(size() - j) =
        (column.abs() < kNegligibleEntry).select(0.0, column).cast<float>();
  }
}

void Symmetric::multiply(const double* x, double* y) const {
  lower_pass<Pass::kProduct>(exact_.data(), size(), x, y);
}

void Symmetric::multiply(const float* x, float* y) const {
  lower_pass<Pass::kProduct>(rough_.data(), size(), x, y);
}

double Symmetric::quadratic(const double* x) const {
  Vector partner(size());
  lower_pass<Pass::kQuadratic>(exact_.data(), size(), x, partner.data());
  return partner.dot(Eigen::Map<const Vector>(x, size()));
}

Vector Symmetric::quadratics(const RowsView& rows) const {
  Vector result(rows.rows());
  std::vector<Panel> panels(kPanelsPerPass, Panel(kPanelWidth, size()));
  for (Index start = 0; start < rows.rows(); start += kPanelsPerPass * kPanelWidth) {
    const Index count = std::min(kPanelsPerPass * kPanelWidth, rows.rows() - start);
    panels.resize((count + kPanelWidth - 1) / kPanelWidth);
    for (Index i = 0; i < static_cast<Index>(panels.size()) * kPanelWidth; ++i) {
      // The last panel is padded with the last row.
      panels[i / kPanelWidth].row(i % kPanelWidth) = rows.row(start + std::min(i, count - 1));
    }
    Panel totals = Panel::Zero(kPanelWidth, static_cast<Index>(panels.size()));
    for (Index first = 0; first < size(); first += 4) {
      for (Index p = 0; p < totals.cols(); ++p) totals.col(p) += share_of(exact_, first, panels[p]);
    }
    result.segment(start, count) = totals.reshaped().head(count);
  }
  return result;
}

}  // namespace gammatwo
