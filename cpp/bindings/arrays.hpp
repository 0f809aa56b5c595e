// NumPy arrays to and from Eigen, and calls without the GIL.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <memory>

#include "linalg/grid.hpp"

namespace gammatwo::bindings {

namespace py = pybind11;

template <class Scalar>
using ArrayOf = py::array_t<Scalar, py::array::c_style | py::array::forcecast>;
using Doubles = ArrayOf<double>;
using Integers = ArrayOf<std::int64_t>;

// The views borrow the array's memory.
template <class Scalar>
Eigen::Map<const VectorOf<Scalar>> as_vector(const ArrayOf<Scalar>& array) {
  require(array.ndim() == 1, "expected a one-dimensional array");
  return {array.data(), array.shape(0)};
}

inline Eigen::Map<const RowMatrix> as_rows(const Doubles& array) {
  require(array.ndim() == 2, "expected a two-dimensional array");
  return {array.data(), array.shape(0), array.shape(1)};
}

// The number of boxes.
inline Index require_boxes(const Grid& grid, const Integers& lo, const Integers& hi) {
  require(lo.ndim() == 2 && hi.ndim() == 2 && lo.shape(0) == hi.shape(0) &&
              lo.shape(1) == grid.axes() && hi.shape(1) == grid.axes(),
          "boxes must be two arrays of shape (count, axes)");
  return lo.shape(0);
}

// Hands an Eigen vector or matrix to NumPy without copying it again.
template <class Plain>
py::array to_numpy(Plain values) {
  using Scalar = typename Plain::Scalar;
  constexpr auto kItem = static_cast<Index>(sizeof(Scalar));
  auto owned = std::make_unique<Plain>(std::move(values));
  const Plain& kept = *owned;
  const py::capsule owner(owned.release(), [](void* plain) { delete static_cast<Plain*>(plain); });
  if constexpr (Plain::IsVectorAtCompileTime) {
    return py::array_t<Scalar>({kept.size()}, {kItem}, kept.data(), owner);
  } else {
    return py::array_t<Scalar>({kept.rows(), kept.cols()},
                               {kItem * kept.rowStride(), kItem * kept.colStride()}, kept.data(),
                               owner);
  }
}

// A read-only array on memory that `owner` keeps alive.
inline py::array borrowed(const Vector& values, const py::handle& owner) {
  py::array array = py::array_t<double>(values.size(), values.data(), owner);
  py::detail::array_proxy(array.ptr())->flags &= ~py::detail::npy_api::NPY_ARRAY_WRITEABLE_;
  return array;
}

// `work` must touch no Python object.
template <class Work>
auto without_gil(Work work) {
  const py::gil_scoped_release released;
  return work();
}

using ReleasesGil = py::call_guard<py::gil_scoped_release>;

void bind_noise(py::module_& module);
void bind_paper(py::module_& module);
void bind_queries(py::module_& module);
void bind_smalldata(py::module_& module);
void bind_summed_area(py::module_& module);
void bind_tuned(py::module_& module);
void bind_walks(py::module_& module);

}  // namespace gammatwo::bindings
