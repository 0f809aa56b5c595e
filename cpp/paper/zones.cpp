#include "paper/zones.hpp"

#include <cmath>
#include <numeric>

namespace gammatwo {

Reduction standard_reduction(Index columns) {
  return {uniform_instance_scale(columns), std::vector<double>(std::ilogb(columns) + 1, 2.0),
          std::sqrt(std::log2(4 * columns)), std::sqrt(2 * std::log2(2 * columns))};
}

Zones::Zones(Index columns, const AverageFactory& start, const Reduction& reduction)
    : columns_(columns), final_scale_(reduction.final_scale) {
  for (const double kick_above : reduction.kick_above) {
    zones_.push_back({Insertions(columns, start, reduction.instance_scale),
                      Deletions(columns, reduction.deletion_scale),
                      kick_above,
                      Vector::Zero(columns),
                      Vector::Zero(columns),
                      {}});
  }
}

Increment Zones::push(const Vector& q) {
  std::vector<Index> moving(zones_.front().insertions.size() == 0 ? columns_ : 0);
  std::iota(moving.begin(), moving.end(), 0);

  Stacker stacker(columns_, rows_);
  for (Zone& zone : zones_) {
    const Increment inserted = zone.insertions.push(q, moving);
    zone.live(moving).setOnes();
    for (Index i = 0; i < inserted.rows.rows(); ++i) {
      if (!inserted.identity[i]) zone.squares += inserted.rows.row(i).cwiseAbs2().transpose();
    }
    // Kick out before releasing this step's rows, or they could take a column past the bound.
    moving.clear();
    for (Index x = 0; x < columns_; ++x) {
      if (zone.live(x) == 1 && zone.squares(x) > zone.kick_above) moving.push_back(x);
    }
    zone.live(moving).setZero();
    stacker.add(zone.deletions.push(inserted, zone.live), zone.positions, final_scale_);
  }
  require(moving.empty(), "the average factorization broke its bound on the norm of R");
  Increment increment = std::move(stacker).finish();
  rows_ = increment.ell.size();
  return increment;
}

Zones::Census Zones::census() const {
  Census census;
  for (const Zone& zone : zones_) {
    census.entered.push_back(zone.insertions.size());
    census.retired_instances += zone.insertions.retired();
    census.deletion_rows += zone.deletions.deletion_rows();
  }
  return census;
}

}  // namespace gammatwo
