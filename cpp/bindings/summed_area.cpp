// Summed-area tables, read at boxes given as m × axes arrays of lower and upper ends.
#include "linalg/summed_area.hpp"

#include "bindings/arrays.hpp"
#include "tuned/cell_form.hpp"

namespace gammatwo::bindings {
namespace {

template <class Table>
py::array at_boxes(const Table& table, const Integers& lo, const Integers& hi) {
  const Index axes = table.grid().axes();
  require(lo.ndim() == 2 && hi.ndim() == 2 && lo.shape(0) == hi.shape(0) && lo.shape(1) == axes &&
              hi.shape(1) == axes,
          "boxes must be two arrays of shape (count, axes)");
  const Index count = lo.shape(0);
  const std::int64_t* first = lo.data();
  const std::int64_t* last = hi.data();
  return to_numpy(without_gil([&] {
    Vector values(count);
    Corners corners;
    for (Index i = 0; i < count; ++i) {
      table.grid().box_corners(first + i * axes, last + i * axes, corners);
      values(i) = table(corners);
    }
    return values;
  }));
}

}  // namespace

void bind_summed_area(py::module_& module) {
  py::class_<SummedVector>(module, "SummedVector")
      .def(py::init([](const std::vector<Index>& shape, const Doubles& values) {
        const auto view = as_vector(values);
        return without_gil([&] { return SummedVector(Grid(shape), view); });
      }))
      .def("at_boxes", &at_boxes<SummedVector>);

  py::class_<SummedMatrix>(module, "SummedMatrix")
      .def(py::init([](const std::vector<Index>& shape, const CellForm& form) {
        require(form.inverse().ridge() > 0, "the factorization must have taken a step");
        return without_gil([&] { return SummedMatrix(Grid(shape), form.inverse().dense()); });
      }))
      .def("at_boxes", &at_boxes<SummedMatrix>);
}

}  // namespace gammatwo::bindings
