// A batch on a wide table. Its blocks' forms and tables come as lists, with None for a new block.
#include "tuned/wide.hpp"

#include "bindings/arrays.hpp"
#include "linalg/summed_area.hpp"

namespace gammatwo::bindings {
namespace {

std::vector<FormView> views_of(const py::list& forms) {
  std::vector<FormView> views;
  views.reserve(forms.size());
  for (const py::handle form : forms) {
    if (py::isinstance<SpanForm>(form)) {
      views.emplace_back(form.cast<const SpanForm*>());
    } else {
      views.emplace_back(form.cast<const CellForm*>());
    }
  }
  return views;
}

py::list blocks_of(const WideBatch& batch) {
  py::list blocks;
  for (const Components::Block& block : batch.parts().blocks()) {
    blocks.append(py::tuple(py::cast(block.axes)));
  }
  return blocks;
}

py::array values_of(const WideBatch& batch, const std::vector<const SummedVector*>& tables) {
  const std::vector<Components::Block>& blocks = batch.parts().blocks();
  require(tables.size() == blocks.size(), "each block needs a table");
  for (std::size_t b = 0; b < blocks.size(); ++b) {
    require(tables[b] == nullptr || tables[b]->grid() == blocks[b].components.grid,
            "the queries must be on the table's grid");
  }
  return to_numpy(batch.parts().totals([&](std::size_t b, Index i) {
    return tables[b] != nullptr ? (*tables[b])(blocks[b].components.queries[i]) : 0.0;
  }));
}

py::object covering(const WideBatch& batch, const py::list& forms, const Doubles& targets,
                    double room) {
  const std::vector<FormView> views = views_of(forms);
  const auto wanted = as_vector(targets);
  auto made = without_gil([&] { return batch.covering(views, wanted, room); });
  if (!made) return py::none();
  py::list additions;
  for (Addition& addition : *made) {
    additions.append(
        py::make_tuple(addition.block, std::move(addition.form), std::move(addition.step)));
  }
  return additions;
}

}  // namespace

void bind_wide(py::module_& module) {
  py::class_<WideBatch>(module, "WideBatch")
      .def(py::init([](const Products& products) {
        return without_gil([&] { return std::make_unique<WideBatch>(products); });
      }))
      .def("blocks", &blocks_of)
      .def("values", &values_of)
      .def("covering", &covering)
      .def("variances", [](const WideBatch& self, const py::list& forms) {
        const std::vector<FormView> views = views_of(forms);
        return to_numpy(without_gil([&] { return self.variances(views); }));
      });
}

}  // namespace gammatwo::bindings
