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

  py::class_<Inverse>(module, "Inverse")
      .def(py::init([](double ridge, const Doubles& base, const Doubles& downdates) {
        const Matrix columns = as_rows(downdates);
        return Inverse(columns.rows(), ridge, as_rows(base), columns);
      }))
      .def_property_readonly("ridge", &Inverse::ridge)
      .def("base", [](const Inverse& self) { return to_numpy(self.base()); })
      .def("downdates", [](const Inverse& self) { return to_numpy(self.downdates()); });

  py::class_<CellForm>(module, "CellForm")
      .def(py::init<Index, double>())
      .def(py::init([](const Inverse& inverse, const Doubles& spend, double hardest, double grid) {
        return CellForm(inverse, as_vector(spend), hardest, grid);
      }))
      .def_property_readonly("inverse", &CellForm::inverse)
      .def_property_readonly("hardest", &CellForm::hardest)
      .def("spend", [](const CellForm& self) { return to_numpy(self.spend()); })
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
