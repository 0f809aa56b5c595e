// Summed-area tables, read at corners, or at boxes given as m × axes arrays of their ends.
#include "linalg/summed_area.hpp"

#include "bindings/arrays.hpp"
#include "linalg/corners.hpp"
#include "tuned/cell_form.hpp"

namespace gammatwo::bindings {
namespace {

template <class Table>
double at_range(const Table& table, Index lo, Index hi) {
  require(table.grid().axes() == 1 && 0 <= lo && lo <= hi && hi <= table.grid().cells(),
          "a range needs one axis, and 0 <= lo <= hi <= its size");
  return lo < hi ? table.range(lo, hi) : 0;
}

template <class Table>
py::array at_boxes(const Table& table, const Integers& lo, const Integers& hi) {
  const Index axes = table.grid().axes();
  const Index count = require_boxes(table.grid(), lo, hi);
  const std::int64_t* first = lo.data();
  const std::int64_t* last = hi.data();
  return to_numpy(without_gil([&] {
    Vector values(count);
    if (axes == 1) {
      for (Index i = 0; i < count; ++i) values(i) = at_range(table, first[i], last[i]);
      return values;
    }
    Corners corners;
    for (Index i = 0; i < count; ++i) {
      table.grid().box_corners(first + i * axes, last + i * axes, corners);
      values(i) = table(corners);
    }
    return values;
  }));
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
      .def("at_range", &at_range<SummedVector>)
      .def("at_corners", &at_corners<SummedVector>)
      .def("at_boxes", &at_boxes<SummedVector>);

  py::class_<SummedMatrix>(module, "SummedMatrix")
      .def(py::init([](const std::vector<Index>& shape, const CellForm& form) {
        require(form.inverse().ridge() > 0, "the factorization must have taken a step");
        return without_gil([&] { return SummedMatrix(Grid(shape), form.inverse().dense()); });
      }))
      .def("at_range", &at_range<SummedMatrix>)
      .def("at_corners", &at_corners<SummedMatrix>)
      .def("at_boxes", &at_boxes<SummedMatrix>);
}

}  // namespace gammatwo::bindings
