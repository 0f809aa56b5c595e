// NumPy arrays to and from Eigen, and calls without the GIL.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <memory>
#include <type_traits>

#include "linalg/grid.hpp"

namespace gammatwo {

class Candidates;
class CellForm;
class Copies;
class Deletions;
class Insertions;
class Inverse;
class Ledger;
class Products;
class SpanForm;
class SummedMatrix;
class SummedVector;
class Timeline;
class Zones;

template <class Type, class... Listed>
constexpr bool kIsOneOf = (std::is_same_v<Type, Listed> || ...);

// A binding takes these classes by pointer, as a bound member function takes its `self`.
template <class Type>
constexpr bool kIsNeverNone =
    kIsOneOf<Type, Candidates, CellForm, Copies, Deletions, Insertions, Inverse, Ledger, Products,
             SpanForm, SummedMatrix, SummedVector, Timeline, Zones>;

}  // namespace gammatwo

// pybind11 would turn None into a null pointer.
template <class Type>
class pybind11::detail::type_caster<Type, std::enable_if_t<gammatwo::kIsNeverNone<Type>>>
    : public type_caster_base<Type> {
 public:
  bool load(handle source, bool convert) {
    return !source.is_none() && type_caster_base<Type>::load(source, convert);
  }
};

namespace gammatwo::bindings {

namespace py = pybind11;

// An array that lacks these flags is copied.
constexpr int kPlainLayout = py::array::c_style | int{py::detail::npy_api::NPY_ARRAY_ALIGNED_};

inline bool is_plain(const py::array& array) {
  return (array.flags() & kPlainLayout) == kPlainLayout;
}

template <class Scalar>
using ArrayOf = py::array_t<Scalar, kPlainLayout | py::array::forcecast>;
using Doubles = ArrayOf<double>;
using Integers = ArrayOf<std::int64_t>;

// NumPy counts an empty array as aligned, wherever it points.
template <class Scalar>
const Scalar* entries_of(const ArrayOf<Scalar>& array) {
  return array.size() > 0 ? array.data() : nullptr;
}

// The views borrow the array's memory.
template <class Scalar>
Eigen::Map<const VectorOf<Scalar>> as_vector(const ArrayOf<Scalar>& array) {
  require(array.ndim() == 1, "expected a one-dimensional array");
  return {entries_of(array), array.shape(0)};
}

inline Eigen::Map<const RowMatrix> as_rows(const Doubles& array) {
  require(array.ndim() == 2, "expected a two-dimensional array");
  return {entries_of(array), array.shape(0), array.shape(1)};
}

// Returns the number of boxes.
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

// Returns a read-only array on memory that `owner` keeps alive.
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
void bind_time(py::module_& module);
void bind_tuned(py::module_& module);
void bind_walks(py::module_& module);

}  // namespace gammatwo::bindings
