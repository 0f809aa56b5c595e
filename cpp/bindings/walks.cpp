// Signing walks. Python sees an immutable set of designs.
#include <tuple>
#include <variant>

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

void require_seen(Index seen) { checked_size(seen, 0, "the number of vectors seen"); }

// This is the one mutable object: a design that takes covered vectors one by one, with the GIL as
// its lock.
struct Running {
  Design design;
  std::variant<PortableForm, CellForm> form;
  Index seen;
  Vector shares;
  RowMatrix excess;  // for each arm, Σ (1[arm] − share) a
};

// Returns −1 for anything but a plain, covered vector of doubles.
int assign_covered(Running& self, const py::handle& vector) {
  if (!Doubles::check_(vector)) return -1;
  const auto array = py::reinterpret_borrow<py::array>(vector);
  if (array.ndim() != 1 || array.size() == 0 || !is_plain(array)) return -1;
  const Eigen::Map<const Vector> a(static_cast<const double*>(array.data()), array.size());
  const int arm = std::visit(
      [&](const auto& form) { return sign_covered(form, self.design, a, self.seen); }, self.form);
  if (arm < 0) return arm;
  ++self.seen;
  add_excess(self.excess, self.shares, arm, a);
  return arm;
}

template <class Form>
Running running_on(const Designs& designs, const Form& form, Index seen, const Doubles& shares,
                   const Doubles& excess) {
  require_seen(seen);
  Running running{designs.each.front(), form, seen, as_vector(shares), as_rows(excess)};
  require_size(running.excess.rows(), running.shares.size(), "a column of the excess");
  require_size(running.excess.cols(), form.cells(), "a row of the excess");
  return running;
}

template <class Form>
py::tuple after_vectors(Designs self, Form form, const Doubles& vectors, Index seen) {
  require_seen(seen);
  const auto rows = as_rows(vectors);
  Arms arms = without_gil([&] { return sign_tuned(form, self.each, rows, seen); });
  return py::make_tuple(std::move(self), std::move(form), to_numpy(std::move(arms)));
}

void bind_portable_form(py::module_& module) {
  py::class_<PortableForm>(module, "PortableForm")
      .def(
          py::init([](Index cells) { return PortableForm(checked_size(cells, 0, "the columns")); }))
      .def(py::init([](double ridge, const Doubles& base, const Doubles& downdates,
                       const Doubles& spend, double hardest) {
        require(as_vector(spend).allFinite(), "the spend must be finite");
        PortableInverse inverse(spend.size(), ridge, as_rows(base), as_rows(downdates));
        return PortableForm(std::move(inverse), as_vector(spend), hardest);
      }))
      .def("spend", [](const PortableForm& self) { return to_numpy(self.spend()); })
      .def("solve",
           [](const PortableForm& self, const Doubles& x) {
             require_size(x.size(), self.cells(), "a vector");
             return to_numpy(self.inverse().times(as_vector(x)));
           })
      .def("parts", [](const PortableForm& self) {
        const PortableInverse& inverse = self.inverse();
        return py::make_tuple(inverse.ridge(), to_numpy(inverse.base()),
                              to_numpy(inverse.downdates()), to_numpy(self.spend()),
                              self.hardest());
      });
}

}  // namespace

void bind_walks(py::module_& module) {
  module.attr("SHARE_DIGITS") = kShareDigits;
  module.attr("TRIPLET_VARIANCE") = kTripletVariance;
  module.def("als_spring", &als_spring);
  module.def("triplet_moves", [](std::array<double, 3> dots, double norm2, Index count) {
    const Coupling coupling(Eigen::Array3d(dots.data()), norm2);
    Stream stream{0};
    RowMatrix moves(checked_size(count, 0, "the number of moves"), 3);
    for (Index i = 0; i < count; ++i) moves.row(i) = coupling.moves(stream);
    return to_numpy(std::move(moves));
  });

  bind_portable_form(module);

  py::class_<Running>(module, "Running")
      .def(py::init(&running_on<PortableForm>))
      .def(py::init(&running_on<CellForm>))
      .def("assign", &assign_covered)
      .def("state", [](const Running& self) {
        return py::make_tuple(Designs{{self.design}}, self.seen, to_numpy(self.excess));
      });

  py::class_<Designs>(module, "Designs")
      .def(py::init(&make_designs))
      .def("__len__", [](const Designs& self) { return self.each.size(); })
      .def_property_readonly(
          "walks", [](const Designs& self) { return self.each.front().positions().cols(); })
      .def("stream", [](const Designs& self, std::size_t i) { return self.each.at(i).stream(); })
      .def("positions",
           [](const Designs& self, std::size_t i) { return to_numpy(self.each.at(i).positions()); })
      .def("moved_to",
           [](Designs self, const Doubles& positions) {
             for (Design& design : self.each) design.move_to(as_rows(positions));
             return self;
           })
      .def("mixed",
           [](Designs self, double plain, double correcting) {
             for (Design& design : self.each) design.mix(plain, correcting);
             return self;
           })
      .def("without",
           [](Designs self, const Doubles& vector, const std::vector<int>& arms) {
             require(arms.size() == self.each.size(), "each design gave the unit one arm");
             auto arm = arms.begin();
             for (Design& design : self.each) design.withdraw(as_vector(vector), *arm++);
             return self;
           })
      .def("after_vectors", &after_vectors<PortableForm>)
      .def("after_vectors", &after_vectors<CellForm>)
      .def("after_column", [](Designs self, const Doubles& r, Index features, Index seen) {
        require_seen(seen);
        const auto view = as_vector(r);
        Arms arms = without_gil([&] { return sign_column(self.each, view, features, seen); });
        return py::make_tuple(std::move(self), to_numpy(std::move(arms)));
      });
}

}  // namespace gammatwo::bindings
