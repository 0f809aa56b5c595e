// Measuring one row of R on many copies of its cells at once: one copy for each group.
//
// The counts have a row for each copy. Copies lie on some centred axes, of sizes n₁ … nₖ, and then
// on `plain` further places. One row of data changes the counts of one cell, at one position on the
// centred axes, by a vector over the plain places of norm at most `divisor`.
//
// The exact values are z·h / divisor, centred along each of the k axes. Centring leaves
// c = Π (1 − 1/n) of a change's squared norm, so z is taken of the row r / √c, and one row of data
// moves the values by at most 2⁴⁰ |rⱼ| + ½ in norm.
//
// Each of the divisions rounds every value by less than 1, and centring never lengthens an earlier
// error. So on two data sets, rounding adds less than 2 (k + 1) √copies to that distance. `slack`
// covers both excesses, and the ledger charges (|zⱼ| + slack)².
//
// Every sum here is of terms z·h at one plain place, with weights in [−1, 1]. So it stays under
// 2¹²⁶ as in one copy.
#pragma once

#include "noise/measurement.hpp"

namespace gammatwo {

using CountRows =
    Eigen::Map<const Eigen::Matrix<std::int64_t, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>>;

class Copies {
 public:
  Copies(std::vector<Index> centred, Index plain, std::int64_t divisor);

  Index count() const { return count_; }
  Index plain() const { return plain_; }
  std::int64_t slack() const { return slack_; }

  // Returns a noisy value for each copy.
  Vector measure_row(const VectorView& row, const CountRows& counts, RandomBits& bits,
                     const Pause& pause) const;

  // Measures each row of scale · I, and returns a noisy value for each copy and cell.
  Vector measure_ridge(double scale, const CountRows& counts, RandomBits& bits,
                       const Pause& pause) const;

 private:
  Vector released(std::vector<Int128> products, RandomBits& bits, const Pause& pause) const;

  std::vector<Index> centred_;
  std::int64_t divisor_;
  Index plain_;
  Index count_;
  double gain_ = 1;  // at most 1 / √c
  std::int64_t slack_ = 0;
};

}  // namespace gammatwo
