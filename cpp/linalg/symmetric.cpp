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

// y = the share of A x that comes from columns [from, to) of the lower triangle, in one pass over
// them, four at a time. `from` is a multiple of four, and so is `to` unless it is n.
template <class Scalar>
void partial_product(const Scalar* a, Index n, Index from, Index to, const Scalar* x, Scalar* y) {
  constexpr Index kColumns = 4;
  constexpr Index kLanes = 32 / sizeof(Scalar);
  using Lanes = Eigen::Array<Scalar, kLanes, 1>;
  using Load = Eigen::Map<const Lanes>;
  const auto one_entry = [&](Index i, Index j) {
    y[i] += a[i + j * n] * x[j];
    if (i != j) y[j] += a[i + j * n] * x[i];
  };
  std::fill(y, y + n, Scalar{0});
  for (Index first = from; first < to; first += kColumns) {
    const Index last = std::min(first + kColumns, n);
    const Index body = last + (n - last) % kLanes;
    for (Index j = first; j < last; ++j) {
      for (Index i = j; i < body; ++i) one_entry(i, j);
    }
    if (body == n) continue;
    const Scalar* column = a + first * n;
    const Lanes x0 = Lanes::Constant(x[first]), x1 = Lanes::Constant(x[first + 1]);
    const Lanes x2 = Lanes::Constant(x[first + 2]), x3 = Lanes::Constant(x[first + 3]);
    Lanes s0 = Lanes::Zero(), s1 = s0, s2 = s0, s3 = s0;
    for (Index i = body; i < n; i += kLanes) {
      const Lanes a0 = Load(column + i), a1 = Load(column + n + i);
      const Lanes a2 = Load(column + 2 * n + i), a3 = Load(column + 3 * n + i);
      const Lanes xi = Load(x + i);
      s0 += a0 * xi;
      s1 += a1 * xi;
      s2 += a2 * xi;
      s3 += a3 * xi;
      Eigen::Map<Lanes>(y + i) += (a0 * x0 + a1 * x1) + (a2 * x2 + a3 * x3);
    }
    y[first] += s0.sum();
    y[first + 1] += s1.sum();
    y[first + 2] += s2.sum();
    y[first + 3] += s3.sum();
  }
}

template <class Scalar>
void lower_product(const Scalar* a, Index n, const Scalar* x, Scalar* y) {
  const int parts = threads_for(square(static_cast<double>(n)) / 2);
  const auto start_of = [&](int part) {  // of stretches of columns with equal areas
    const double share = 1 - std::sqrt(1 - static_cast<double>(part) / parts);
    return part == parts ? n : static_cast<Index>(share * static_cast<double>(n)) / 4 * 4;
  };
  std::vector<VectorOf<Scalar>> shares(parts - 1, VectorOf<Scalar>(parts > 1 ? n : 0));
  in_parallel(parts, [&](int part) {
    partial_product(a, n, start_of(part), start_of(part + 1), x,
                    part == 0 ? y : shares[part - 1].data());
  });
  for (const VectorOf<Scalar>& share : shares) Eigen::Map<VectorOf<Scalar>>(y, n) += share;
}

// Queries side by side: three registers for each cell, so that four columns of A fill twelve more.
using Packet = Eigen::internal::packet_traits<double>::type;
constexpr Index kPacket = Eigen::internal::packet_traits<double>::size;
constexpr Index kPanelWidth = 3 * kPacket;
constexpr Index kPanelsPerPass = 6;  // they stay in cache while A streams by
using Panel = Eigen::Array<double, kPanelWidth, Eigen::Dynamic>;
using PanelColumn = Eigen::Array<double, kPanelWidth, 1>;

// The share of each q A qᵀ that comes from four columns of the lower triangle and their mirror.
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

Symmetric::Symmetric(Matrix lower) : exact_(lower.rows(), lower.rows()), rough_(size(), size()) {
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
  lower_product(exact_.data(), size(), x, y);
}

void Symmetric::multiply(const float* x, float* y) const {
  lower_product(rough_.data(), size(), x, y);
}

double Symmetric::quadratic(const double* x) const {
  const Eigen::Map<const Vector> all(x, size());
  if (4 * (all.array() != 0).count() > 3 * size()) {  // four columns at a time stream faster
    Vector image(size());
    multiply(x, image.data());
    return all.dot(image);
  }
  // Columns and rows outside the support of x are never read.
  Index end = size();
  while (end > 0 && x[end - 1] == 0) --end;
  double total = 0;
  for (Index j = 0; j < end; ++j) {
    if (x[j] == 0) continue;
    const Index below = end - j - 1;
    const double cross =
        exact_.col(j).segment(j + 1, below).dot(Eigen::Map<const Vector>(x + j + 1, below));
    total += x[j] * (exact_(j, j) * x[j] + 2 * cross);
  }
  return total;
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
