// The balancer's factorization: the cell form's step, in arithmetic that every machine repeats.
//
// A stored trial is opened by replaying its log, so no constant or order of operations here may
// change. A better design needs a new form beside this one.
#pragma once

#include <optional>

#include "tuned/step.hpp"
#include "walks/portable_inverse.hpp"

namespace gammatwo {

class PortableForm {
 public:
  explicit PortableForm(Index cells);
  PortableForm(PortableInverse inverse, Vector spend, double hardest);

  Index cells() const { return spend_.size(); }
  const PortableInverse& inverse() const { return inverse_; }
  const Vector& spend() const { return spend_; }
  double hardest() const { return hardest_; }

  // Steps are as in CellForm, but a row's `image` is the g that K loses.
  std::optional<Step> propose(const VectorView& q, double target) const;
  void append(const Step& step);

 private:
  PortableInverse inverse_;
  Vector spend_;
  double hardest_;
};

}  // namespace gammatwo
