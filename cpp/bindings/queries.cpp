// Queries as corners and as products.
#include <tuple>

#include "bindings/arrays.hpp"
#include "linalg/coarse_grid.hpp"
#include "linalg/dense.hpp"
#include "linalg/products.hpp"

namespace gammatwo::bindings {
namespace {

using Shape = std::vector<Index>;
using Valued = std::optional<std::pair<Index, Doubles>>;

std::vector<Index> as_list(const Integers& array) {
  return {entries_of(array), entries_of(array) + array.size()};
}

template <class Queries>
py::array nonzero(const Queries& queries) {
  Vector flags(queries.size());
  for (Index i = 0; i < flags.size(); ++i) flags(i) = queries.is_zero(i) ? 0 : 1;
  return to_numpy(std::move(flags));
}

CornerList from_boxes(const Shape& shape, const Integers& lo, const Integers& hi) {
  CornerList list{Grid(shape), {}};
  list.queries.resize(require_boxes(list.grid, lo, hi));
  for (Index i = 0; i < list.size(); ++i) {
    list.grid.box_corners(lo.data() + i * lo.shape(1), hi.data() + i * lo.shape(1),
                          list.queries[i]);
  }
  return list;
}

CornerList from_dense(const Shape& shape, const Doubles& queries) {
  const auto rows = as_rows(queries);
  return without_gil([&] {
    CornerList list{Grid(shape), {}};
    for (const auto& row : rows.rowwise()) list.queries.push_back(corners_of(list.grid, row));
    return list;
  });
}

CornerList from_arrays(const Shape& shape, const Integers& lengths, const Integers& cells,
                       const Doubles& weights) {
  CornerList list{Grid(shape), {}};
  const auto at = as_vector(cells);
  require_size(as_vector(weights).size(), at.size(), "the weights");
  Index next = 0;
  for (const Index length : as_vector(lengths)) {
    require(length >= 0 && length <= at.size() - next, "the lengths must add up to the corners");
    Corners& corners = list.queries.emplace_back();
    for (Index i = 0; i < length; ++i, ++next) corners.push_back({at(next), weights.data()[next]});
    list.grid.require_cells(corners);
  }
  require(next == at.size(), "the lengths must add up to the corners");
  return list;
}

py::tuple to_arrays(const CornerList& list) {
  VectorOf<std::int64_t> lengths(list.size());
  for (Index i = 0; i < list.size(); ++i) lengths(i) = static_cast<Index>(list.queries[i].size());
  VectorOf<std::int64_t> cells(lengths.sum());
  Vector weights(cells.size());
  Index next = 0;
  for (const Corners& corners : list.queries) {
    for (const Corner& corner : corners) {
      cells(next) = corner.cell;
      weights(next++) = corner.weight;
    }
  }
  return py::make_tuple(to_numpy(std::move(lengths)), to_numpy(std::move(cells)),
                        to_numpy(std::move(weights)));
}

// With `coarse`, cells that no query tells apart become one column.
py::array to_dense(const CornerList& list, bool coarse, Index most_entries) {
  return to_numpy(without_gil([&] {
    std::vector<const Corners*> all;
    all.reserve(list.queries.size());
    for (const Corners& corners : list.queries) all.push_back(&corners);
    const auto merged = coarse ? std::make_optional<CoarseGrid>(list.grid, all) : std::nullopt;
    const Grid& grid = merged ? merged->grid() : list.grid;
    const bool fits = list.size() <= most_entries / grid.cells();
    RowMatrix rows(fits ? list.size() : 0, grid.cells());
    for (Index i = 0; i < rows.rows(); ++i) {
      rows.row(i) = laid_out(grid, merged ? merged->moved(*all[i]) : *all[i]);
    }
    return rows;
  }));
}

Products make_products(const Shape& shape,
                       const std::vector<std::pair<std::vector<Region>, Valued>>& sums, Axes axes,
                       const std::vector<Integers>& classes, const Integers& groups) {
  std::vector<Summand> summands;
  for (const auto& [regions, valued] : sums) {
    Summand& summand = summands.emplace_back(Summand{regions, std::nullopt});
    if (valued) summand.values = {valued->first, as_vector(valued->second)};
  }
  require(groups.ndim() == 2, "the groups must be a two-dimensional array");
  Grouping grouping{std::move(axes), {}, {}};
  for (const Integers& own : classes) grouping.classes.push_back(as_list(own));
  for (Index g = 0; g < groups.shape(0); ++g) {
    const std::int64_t* first = groups.data() + g * groups.shape(1);
    grouping.groups.emplace_back(first, first + groups.shape(1));
  }
  return without_gil([&] { return Products(shape, summands, grouping); });
}

}  // namespace

void bind_queries(py::module_& module) {
  module.def("row_scales", [](const Doubles& queries) {
    const auto rows = as_rows(queries);
    require(rows.cols() > 0, "a row must have an entry");
    return to_numpy(row_scales(rows));
  });
  py::class_<CoarseGrid, std::shared_ptr<CoarseGrid>>(module, "CoarseGrid")
      .def_property_readonly("cells", [](const CoarseGrid& self) { return self.grid().cells(); });
  py::class_<CornerList>(module, "CornerList")
      .def(py::init(&from_arrays))
      .def_static("from_boxes", &from_boxes)
      .def_static("from_dense", &from_dense)
      .def("nonzero", &nonzero<CornerList>)
      .def("norms",
           [](const CornerList& self) {
             RowMatrix norms(2, self.size());
             for (Index i = 0; i < self.size(); ++i) {
               const Norms own = norms_of(self.grid, self.queries[i]);
               norms.col(i) << own.square, own.largest;
             }
             return to_numpy(std::move(norms));
           })
      .def("arrays", &to_arrays)
      .def("dense", &to_dense)
      .def("taken", [](const CornerList& self, const Integers& rows) {
        CornerList list{self.grid, {}};
        for (const Index row : as_vector(rows)) list.queries.push_back(self.queries.at(row));
        return list;
      });

  py::class_<Products>(module, "Products")
      .def(py::init(&make_products))
      .def_static("joined",
                  [](const std::vector<const Products*>& parts) { return Products(parts); })
      .def("corner_count", &Products::corner_count)
      .def("nonzero", &nonzero<Products>)
      .def("taken",
           [](const Products& self, const Integers& rows) { return self.taken(as_list(rows)); })
      .def("combined",
           [](const Products& self, const Integers& first, const Integers& second,
              const Doubles& weights) {
             return self.combined(as_list(first), as_list(second), as_vector(weights));
           })
      .def("whole", &Products::whole, ReleasesGil())
      .def("components", &Products::components);
}

}  // namespace gammatwo::bindings
