// The tuned factorization. Python sees immutable forms, which any thread may read.
#include "bindings/arrays.hpp"
#include "tuned/cell_form.hpp"

namespace gammatwo::bindings {

void bind_tuned(py::module_& module) {
  py::class_<Step>(module, "Step")
      .def_readonly("ridge", &Step::ridge)
      .def_readonly("peak", &Step::peak)
      .def_property_readonly(
          "row", [](const py::object& self) { return borrowed(self.cast<Step&>().row, self); })
      .def_property_readonly(
          "gain", [](const py::object& self) { return borrowed(self.cast<Step&>().gain, self); });

  py::class_<CellForm>(module, "CellForm")
      .def(py::init<Index, double>())
      .def_property_readonly("peak", &CellForm::peak)
      .def_property_readonly("ridge", [](const CellForm& self) { return self.inverse().ridge(); })
      .def("variances",
           [](const CellForm& self, const Doubles& queries) {
             const auto rows = as_rows(queries);
             return to_numpy(without_gil([&] { return self.variances(rows); }));
           })
      .def("solve",
           [](const CellForm& self, const Doubles& x) {
             const auto view = as_vector(x);
             require_size(view.size(), self.cells(), "a vector");
             require(self.inverse().ridge() > 0, "the factorization must have taken a step");
             return to_numpy(without_gil([&] { return self.inverse().times(view); }));
           })
      .def("propose",
           [](const CellForm& self, const Doubles& q, double target) {
             const auto view = as_vector(q);
             return without_gil([&] { return self.propose(view, target); });
           })
      .def("step_for_row",
           [](const CellForm& self, const Doubles& row) {
             const auto view = as_vector(row);
             return without_gil([&] { return self.step_for_row(view); });
           })
      .def("step_for_ridge", &CellForm::step_for_ridge)
      .def(
          "appended",
          [](const CellForm& self, const Step& step) {
            CellForm next = self;
            next.append(step);
            return next;
          },
          ReleasesGil());
}

}  // namespace gammatwo::bindings
