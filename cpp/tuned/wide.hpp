// A batch of queries on a wide table, against the forms of the blocks that it touches.
// Forms are given in the order of `parts().blocks()`. Any thread may call any method.
#pragma once

#include <cstdint>
#include <mutex>
#include <optional>
#include <variant>
#include <vector>

#include "linalg/components.hpp"
#include "tuned/cell_form.hpp"
#include "tuned/span_form.hpp"

namespace gammatwo {

using AnyForm = std::variant<CellForm, SpanForm>;
// A null pointer stands for a block that has taken no step.
using FormView = std::variant<const CellForm*, const SpanForm*>;

struct Addition {
  std::size_t block;
  AnyForm form;  // with the step made
  Step step;
};

class WideBatch {
 public:
  explicit WideBatch(const Products& products);

  const Components& parts() const { return parts_; }

  // A block's part is worked out again only when its form has changed.
  Vector variances(const std::vector<FormView>& forms) const;

  // The steps that take each query in turn to its target, or none if they would raise the sum of
  // the blocks' peaks by more than `room`. No form may be null.
  std::optional<std::vector<Addition>> covering(const std::vector<FormView>& forms,
                                                const VectorView& targets, double room) const;

 private:
  struct Known {
    std::uint64_t stamp = 0;
    Vector variances;
  };

  std::vector<Vector> component_variances(const std::vector<FormView>& forms) const;

  Components parts_;
  mutable std::mutex lock_;  // for known_, and never held during arithmetic
  mutable std::vector<Known> known_;
};

}  // namespace gammatwo
