// Signing walks. Python sees an immutable set of designs.
#include <tuple>

#include "bindings/arrays.hpp"
#include "walks/signing.hpp"
#include "walks/triplet.hpp"

namespace gammatwo::bindings {
namespace {

struct Designs {
  std::vector<Design> each;
};

Designs make_designs(int walk, const std::vector<std::tuple<double, int, int>>& nodes,
                     const std::vector<std::uint64_t>& streams, Index dimension) {
  require(walk >= 0 && walk <= 2 && !streams.empty(), "designs need a known walk and a stream");
  std::vector<Split> splits;
  splits.reserve(nodes.size());
  for (const auto& [share, left, right] : nodes) splits.push_back({share, left, right});
  Designs designs;
  for (const std::uint64_t stream : streams) {
    designs.each.emplace_back(static_cast<Walk>(walk), splits, stream, dimension);
  }
  return designs;
}

// The one mutable object: a design that takes covered vectors one by one, with the GIL as its lock.
struct Running {
  Design design;
  CellForm form;
  Index seen;
  Vector shares;
  RowMatrix excess;  // for each arm, Σ (1[arm] − share) a
};

// −1 for anything but a plain, covered vector of doubles.
int assign_covered(Running& self, const py::handle& vector) {
  if (!Doubles::check_(vector)) return -1;
  const auto array = py::reinterpret_borrow<py::array>(vector);
  if (array.ndim() != 1) return -1;
  const Eigen::Map<const Vector> a(static_cast<const double*>(array.data()), array.size());
  const int arm = sign_covered(self.form, self.design, a, self.seen);
  if (arm < 0) return arm;
  ++self.seen;
  add_excess(self.excess, self.shares, arm, a);
  return arm;
}

}  // namespace

void bind_walks(py::module_& module) {
  module.attr("SHARE_DIGITS") = kShareDigits;
  module.attr("TRIPLET_VARIANCE") = kTripletVariance;
  module.def("als_spring", &als_spring);
  module.def("triplet_moves", [](std::array<double, 3> dots, double norm2, Index count) {
    const Coupling coupling(Eigen::Array3d(dots.data()), norm2);
    Stream stream{0};
    RowMatrix moves(std::max<Index>(count, 0), 3);
    for (Index i = 0; i < count; ++i) moves.row(i) = coupling.moves(stream);
    return to_numpy(std::move(moves));
  });

  py::class_<Running>(module, "Running")
      .def(py::init([](const Designs& designs, const CellForm& form, Index seen,
                       const Doubles& shares, const Doubles& excess) {
        Running running{designs.each.front(), form, seen, as_vector(shares), as_rows(excess)};
        require_size(running.excess.rows(), running.shares.size(), "a column of the excess");
        require_size(running.excess.cols(), form.cells(), "a row of the excess");
        return running;
      }))
      .def("assign", &assign_covered)
      .def("state", [](const Running& self) {
        return py::make_tuple(Designs{{self.design}}, self.seen, to_numpy(self.excess));
      });

  py::class_<Designs>(module, "Designs")
      .def(py::init(&make_designs))
      .def("stream", [](const Designs& self, std::size_t i) { return self.each.at(i).stream(); })
      .def("positions",
           [](const Designs& self, std::size_t i) { return to_numpy(self.each.at(i).positions()); })
      .def("moved_to",
           [](Designs self, const Doubles& positions) {
             for (Design& design : self.each) design.move_to(as_rows(positions));
             return self;
           })
      .def("after_vectors",
           [](Designs self, CellForm form, const Doubles& vectors, Index seen) {
             const auto rows = as_rows(vectors);
             Arms arms = without_gil([&] { return sign_tuned(form, self.each, rows, seen); });
             return py::make_tuple(std::move(self), std::move(form), to_numpy(std::move(arms)));
           })
      .def("after_column", [](Designs self, const Doubles& r, Index features, Index seen) {
        const auto view = as_vector(r);
        Arms arms = without_gil([&] { return sign_column(self.each, view, features, seen); });
        return py::make_tuple(std::move(self), to_numpy(std::move(arms)));
      });
}

}  // namespace gammatwo::bindings
