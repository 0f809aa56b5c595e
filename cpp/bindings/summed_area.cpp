// Summed-area tables, read at corners, or at boxes given as m × axes arrays of their ends.
#include "linalg/summed_area.hpp"

#include "bindings/arrays.hpp"
#include "linalg/corners.hpp"
#include "tuned/cell_form.hpp"

namespace gammatwo::bindings {
namespace {

template <class Table>
py::array at_boxes(const Table& table, const Integers& lo, const Integers& hi) {
  const Boxes boxes{lo.data(), hi.data(), require_boxes(table.grid(), lo, hi)};
  return to_numpy(without_gil([&] { return table(boxes); }));
}

bool overlap(const py::array& a, const py::array& b) {
  const auto start = [](const py::array& x) { return reinterpret_cast<std::uintptr_t>(x.data()); };
  return start(a) < start(b) + b.nbytes() && start(b) < start(a) + a.nbytes();
}

bool answer_ranges(const SummedMatrix& table, const SummedVector& x, const Integers& lo,
                   const Integers& hi, double target, py::array out) {
  require(Doubles::check_(out) && is_plain(out) && !overlap(out, lo) && !overlap(out, hi),
          "the answers need a plain array of doubles to themselves");
  const Boxes ranges{lo.data(), hi.data(), lo.size()};
  require(hi.size() == ranges.count && out.size() == 2 * ranges.count, "the sizes must match");
  auto* values = static_cast<double*>(out.mutable_data());
  return without_gil(
      [&] { return table.answer_ranges(x, ranges, target, values, values + ranges.count); });
}

template <class Table>
py::array at_corners(const Table& table, const CornerList& list) {
  require(list.grid == table.grid(), "the queries must be on the table's grid");
  Vector values(list.size());
  for (Index i = 0; i < list.size(); ++i) values(i) = table(list.queries[i]);
  return to_numpy(std::move(values));
}

}  // namespace

void bind_summed_area(py::module_& module) {
  py::class_<SummedVector>(module, "SummedVector")
      .def(py::init([](const std::vector<Index>& shape, const Doubles& values) {
        const auto view = as_vector(values);
        return without_gil([&] { return SummedVector(Grid(shape), view); });
      }))
      .def("at_range", &SummedVector::range)
      .def("added", [](const SummedVector& self) { return to_numpy(self.added()); })
      .def("moved",
           [](const SummedVector& self, const Step& step, double noisy) {
             require(step.grid != nullptr, "the step must be a row of the span form");
             const double innovation = noisy - self.dot({step.grid, step.row});
             return self.plus({step.grid, innovation * step.gain});
           })
      .def("at_corners", &at_corners<SummedVector>)
      .def("at_boxes", &at_boxes<SummedVector>);

  py::class_<SummedMatrix>(module, "SummedMatrix")
      .def(py::init([](const std::vector<Index>& shape, const CellForm& form) {
        require(form.inverse().ridge() > 0, "the factorization must have taken a step");
        return without_gil([&] { return SummedMatrix(Grid(shape), form.inverse().dense()); });
      }))
      .def("at_range", &SummedMatrix::range)
      .def("answer_ranges", &answer_ranges)
      .def("at_corners", &at_corners<SummedMatrix>)
      .def("at_boxes", &at_boxes<SummedMatrix>);
}

}  // namespace gammatwo::bindings
