// The median mechanism's candidates, and exact discrepancy.
#include "bindings/arrays.hpp"
#include "smalldata/candidates.hpp"
#include "smalldata/discrepancy.hpp"

namespace gammatwo::bindings {

void bind_smalldata(py::module_& module) {
  py::class_<Candidates>(module, "Candidates")
      .def(py::init([](Index cells, Index rows) {
        return without_gil([&] { return Candidates(cells, rows); });
      }))
      .def("tuples", &Candidates::tuples)
      .def("median",
           [](const Candidates& self, const Integers& q) {
             const auto view = as_vector(q);
             const Mean mean = without_gil([&] { return self.median(view); });
             return std::pair(mean.sum, mean.rows);
           })
      .def("keep",
           [](Candidates& self, const Integers& q, std::int64_t sum, Index rows, bool above) {
             const auto view = as_vector(q);
             without_gil([&] { self.keep(view, {sum, rows}, above); });
           });
  module.def("least_imbalance", [](const Doubles& q) {
    const Matrix columns = as_rows(q);
    return without_gil([&] { return least_imbalance(columns, 0); });
  });
  module.def("hereditary_discrepancy", [](const Doubles& q, Index most_columns) {
    const Matrix columns = as_rows(q);
    return without_gil([&] { return hereditary_discrepancy(columns, most_columns); });
  });
}

}  // namespace gammatwo::bindings
