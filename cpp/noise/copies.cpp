#include "noise/copies.hpp"

#include <cmath>

namespace gammatwo {
namespace {

constexpr Index kMostCopies = Index{1} << 26;
constexpr std::size_t kMostCentredAxes = 26;
// This is far more than the rounding of the gain's own arithmetic, and of its product with an
// entry.
constexpr double kGainMargin = 0x1p-45;

// Subtracts the mean along the axis whose `extent` positions are `stride` apart.
void centre_along(std::vector<Int128>& values, std::size_t extent, std::size_t stride) {
  for (std::size_t outer = 0; outer < values.size(); outer += extent * stride) {
    for (std::size_t first = outer; first < outer + stride; ++first) {
      Int128 sum = 0;
      for (std::size_t i = 0; i < extent; ++i) sum += values[first + i * stride];
      const Int128 mean = sum / static_cast<Int128>(extent);
      for (std::size_t i = 0; i < extent; ++i) values[first + i * stride] -= mean;
    }
  }
}

}  // namespace

Copies::Copies(std::vector<Index> centred, Index plain, std::int64_t divisor)
    : centred_(std::move(centred)), divisor_(divisor), plain_(plain), count_(plain) {
  require(plain >= 1 && plain <= kMostCopies && divisor >= 1 && centred_.size() <= kMostCentredAxes,
          "copies need a positive count and divisor");
  for (const Index extent : centred_) {
    require(extent >= 2 && extent <= kMostCopies / count_, "a centred axis has a bad size");
    count_ *= extent;
    gain_ *= static_cast<double>(extent) / static_cast<double>(extent - 1);
  }
  if (!centred_.empty()) gain_ = std::sqrt(gain_) * (1 - kGainMargin);
  if (!centred_.empty() || divisor_ > 1) {
    const auto root = static_cast<std::int64_t>(std::sqrt(static_cast<double>(count_))) + 1;
    slack_ = 1 + 2 * static_cast<std::int64_t>(centred_.size() + 1) * root;
  }
}

Vector Copies::measure_row(const VectorView& row, const CountRows& counts, RandomBits& bits,
                           const Pause& pause) const {
  require_size(counts.rows(), count_, "the copies");
  require_size(row.size(), counts.cols(), "a row");
  std::vector<std::int64_t> z(row.size());
  for (Index j = 0; j < row.size(); ++j) z[j] = on_integer_grid(row(j) * gain_);
  std::vector<Int128> products(count_);
  for (Index copy = 0; copy < count_; ++copy) {
    Int128 product = 0;
    for (Index j = 0; j < row.size(); ++j) product += Int128{z[j]} * counts(copy, j);
    products[copy] = product;
  }
  return released(std::move(products), bits, pause);
}

Vector Copies::measure_ridge(double scale, const CountRows& counts, RandomBits& bits,
                             const Pause& pause) const {
  require_size(counts.rows(), count_, "the copies");
  const Int128 z = on_integer_grid(scale * gain_);
  std::vector<Int128> products(counts.size());
  for (Index i = 0; i < counts.size(); ++i) products[i] = z * counts.data()[i];
  return released(std::move(products), bits, pause);
}

Vector Copies::released(std::vector<Int128> products, RandomBits& bits, const Pause& pause) const {
  if (divisor_ > 1) {
    for (Int128& product : products) product /= divisor_;
  }
  std::size_t stride = products.size();
  for (const Index extent : centred_) {
    stride /= extent;
    centre_along(products, extent, stride);
  }
  const auto count = static_cast<Index>(products.size());
  return each_with_noise(count, [&](Index i) { return products[i]; }, bits, pause);
}

}  // namespace gammatwo
