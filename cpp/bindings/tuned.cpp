// The tuned factorization. Python sees immutable forms, which any thread may read.
#include "bindings/arrays.hpp"
#include "tuned/cell_form.hpp"
#include "tuned/sharing.hpp"
#include "tuned/span_form.hpp"

namespace gammatwo::bindings {
namespace {

template <Vector Step::* Member>
py::array part_of_step(const py::object& self) {
  return borrowed(self.cast<Step&>().*Member, self);
}

template <Vector Step::* Member>
py::array on_fine_cells(const py::object& self) {
  const Step& step = self.cast<Step&>();
  if (!step.grid || !step.grid->is_coarser()) return borrowed(step.*Member, self);
  return to_numpy(CoarseVector{step.grid, step.*Member}.laid_out());
}

// Wraps a method of one vector, to run without the GIL.
template <class Form, class Result>
auto on_vector(Result (Form::*method)(const VectorView&) const) {
  return [method](const Form& self, const Doubles& x) {
    const auto view = as_vector(x);
    Result result = without_gil([&] { return (self.*method)(view); });
    if constexpr (std::is_same_v<Result, Vector>) {
      return to_numpy(std::move(result));
    } else {
      return result;
    }
  };
}

template <class Form>
py::class_<Form> bind_form(py::module_& module, const char* name) {
  return py::class_<Form>(module, name)
      .def_property_readonly("inverse", &Form::inverse)
      .def_property_readonly("hardest", &Form::hardest)
      .def_property_readonly("peak", &Form::peak)
      .def_property_readonly("ridge", [](const Form& self) { return self.inverse().ridge(); })
      .def("spend", [](const Form& self) { return to_numpy(self.spend()); })
      .def("solve", on_vector(&Form::solve))
      .def("step_for_row", on_vector(&Form::step_for_row))
      .def("step_for_ridge", &Form::step_for_ridge)
      .def(
          "appended",
          [](Form self, const Step& step) {
            self.append(step);
            return self;
          },
          ReleasesGil());
}

const Tuning& tuning_for(bool is_component) { return is_component ? kComponents : kWholeQueries; }

void bind_cell_form(py::module_& module) {
  bind_form<CellForm>(module, "CellForm")
      .def(py::init<Index, double>())
      .def(py::init([](const Inverse& inverse, const Doubles& spend, double hardest, double grid) {
        return CellForm(inverse, as_vector(spend), hardest, grid);
      }))
      .def("variances",
           [](const CellForm& self, const Doubles& queries) {
             const auto rows = as_rows(queries);
             return to_numpy(without_gil([&] { return self.variances(rows); }));
           })
      .def("variance",
           [](const CellForm& self, const Doubles& q) {
             const auto view = as_vector(q);
             require_size(view.size(), self.cells(), "a query");
             require(self.inverse().ridge() > 0, "the factorization must have taken a step");
             return self.inverse().quadratic(view);
           })
      .def(
          "propose",
          [](const CellForm& self, const Doubles& q, double target, bool is_component) {
            const auto view = as_vector(q);
            return without_gil(
                [&] { return self.propose(view, target, tuning_for(is_component)); });
          },
          py::arg("q"), py::arg("target"), py::arg("is_component") = false);
}

const Corners& only_query(const SpanForm& form, const CornerList& list) {
  require(list.size() == 1 && list.grid == form.basis().grid(), "expected one query on the grid");
  return list.queries.front();
}

SpanForm restored_span(const CornerList& pivots, const Doubles& factor, const Inverse& inverse,
                       const Doubles& spend, double hardest, double grid) {
  return {SpanBasis(pivots, as_vector(factor)), inverse, as_vector(spend), hardest, grid};
}

void bind_span_form(py::module_& module) {
  bind_form<SpanForm>(module, "SpanForm")
      .def(py::init(
          [](const std::vector<Index>& shape, double grid) { return SpanForm(Grid(shape), grid); }))
      .def(py::init(&restored_span))
      .def("pivots",
           [](const SpanForm& self) {
             CornerList list{self.basis().grid(), {}};
             for (const Corners* pivot : self.basis().pivots()) list.queries.push_back(*pivot);
             return list;
           })
      .def("factor",
           [](const SpanForm& self) {
             const Index size = self.basis().size();
             Vector rows(size * (size + 1) / 2);
             for (Index i = 0; i < size; ++i) {
               rows.segment(i * (i + 1) / 2, i + 1) = self.basis().factor_row(i);
             }
             return to_numpy(std::move(rows));
           })
      .def("coordinates",
           [](const SpanForm& self, const CornerList& list) {
             require(list.grid == self.basis().grid(), "the queries must be on the form's grid");
             return to_numpy(without_gil(
                 [&] { return self.basis().project(list.queries.data(), list.size()).first; }));
           })
      .def("variances",
           [](const SpanForm& self, const CornerList& list) {
             return to_numpy(without_gil([&] { return self.variances(list); }));
           })
      .def(
          "propose",
          [](const SpanForm& self, const CornerList& query, double target, bool is_component) {
            return self.propose(only_query(self, query), target, tuning_for(is_component));
          },
          py::arg("query"), py::arg("target"), py::arg("is_component") = false, ReleasesGil())
      .def(
          "step_for_query",
          [](const SpanForm& self, const CornerList& query) {
            return self.step_for_query(only_query(self, query));
          },
          ReleasesGil())
      .def("step_for_coefficients", on_vector(&SpanForm::step_for_coefficients));
}

}  // namespace

void bind_tuned(py::module_& module) {
  py::class_<Step>(module, "Step")
      .def_static("of_ridge",
                  [](double scale, double peak_before) {
                    Step step;
                    step.ridge = scale;
                    step.peak = peak_before + square(scale);
                    return step;
                  })
      .def_static("of_pivot",
                  [](const CornerList& query, const Doubles& factor_row, double peak) {
                    Step step;
                    step.pivot = query.queries.at(0);
                    step.image = as_vector(factor_row);
                    step.peak = peak;
                    return step;
                  })
      .def_readonly("ridge", &Step::ridge)
      .def_readonly("peak", &Step::peak)
      .def_readonly("variance", &Step::variance)
      .def_readwrite("hardest", &Step::hardest)
      .def_property_readonly("is_row", [](const Step& self) { return self.row.size() > 0; })
      .def_property_readonly("row", &on_fine_cells<&Step::row>)
      .def_property_readonly("coarse_row", &part_of_step<&Step::row>)
      .def_property_readonly(
          "grid", [](const Step& self) { return std::const_pointer_cast<CoarseGrid>(self.grid); })
      .def_property_readonly("gain", &on_fine_cells<&Step::gain>)
      .def_property_readonly("image", &part_of_step<&Step::image>)
      .def_property_readonly("coefficients", &part_of_step<&Step::coefficients>)
      .def("pivot", [](const Step& self, const std::vector<Index>& shape) {
        CornerList list{Grid(shape), {self.pivot}};
        list.grid.require_cells(self.pivot);
        return list;
      });

  py::class_<Inverse>(module, "Inverse")
      .def(py::init([](double ridge, const Doubles& base, const Doubles& downdates) {
        const Matrix columns = as_rows(downdates);
        return Inverse(columns.rows(), ridge, as_rows(base), columns);
      }))
      .def_property_readonly("ridge", &Inverse::ridge)
      .def("base", [](const Inverse& self) { return to_numpy(self.base()); })
      .def("downdates", [](const Inverse& self) { return to_numpy(self.downdates()); })
      .def("images", [](const Inverse& self, const Doubles& rows) {
        const auto view = as_rows(rows);
        require_size(view.cols(), self.size(), "a row");
        return to_numpy(without_gil([&] { return self.images(view); }));
      });

  module.def("share_target", [](const Doubles& variances, const Doubles& weights, double target) {
    return to_numpy(share_target(as_vector(variances), as_vector(weights), target));
  });
  bind_cell_form(module);
  bind_span_form(module);
}

}  // namespace gammatwo::bindings
