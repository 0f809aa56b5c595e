// The paper's layers. Each is immutable in Python: `pushed` gives the next state and an Increment.
#include <pybind11/functional.h>

#include <cmath>

#include "bindings/arrays.hpp"
#include "paper/net_queries.hpp"
#include "paper/net_universe.hpp"
#include "paper/optimised_reduction.hpp"
#include "paper/primal_dual.hpp"

namespace gammatwo::bindings {
namespace {

// The factory is wrapped, so that pybind11 does not turn the factory into a Python callable.
struct Average {
  AverageFactory start;
};

// Tests write an average factorization in Python, as a function from q to (rows, ell). Its state is
// shared by its clones, so it serves only to drive the layers in tests.
class Scripted final : public AverageFactorization {
 public:
  using Script = std::function<std::pair<Doubles, Doubles>(Doubles)>;
  explicit Scripted(Script script) : script_(std::move(script)) {}
  std::unique_ptr<AverageFactorization> clone() const override {
    return std::make_unique<Scripted>(*this);
  }
  Increment push(const Vector& q) override {
    const py::gil_scoped_acquire held;
    const auto [rows, ell] = script_(to_numpy(q));
    require_size(as_rows(rows).cols(), q.size(), "a scripted row");
    return {as_rows(rows), std::vector<bool>(rows.shape(0), false), as_vector(ell)};
  }

 private:
  Script script_;
};

struct Instance {
  std::shared_ptr<const AverageFactorization> average;
  Increment push(const Vector& q) {
    std::unique_ptr<AverageFactorization> next = average->clone();
    Increment increment = next->push(q);
    average = std::move(next);
    return increment;
  }
};

template <class Layer, class... Arguments>
std::pair<Layer, Increment> pushed(const Layer& layer, const Arguments&... arguments) {
  return without_gil([&] {
    Layer next = layer;
    Increment increment = next.push(arguments...);
    return std::pair(std::move(next), std::move(increment));
  });
}

Vector finite_row(const Doubles& q) {
  Vector row = as_vector(q);
  require(row.allFinite(), "a row's entries must be finite");
  return row;
}

template <class Layer>
auto pushed_row(const Layer& layer, const Doubles& q) {
  return pushed(layer, finite_row(q));
}

void require_columns(Index n) {
  require(n > 0, "a factorization needs at least one column");
  checked_size(n, 1, "the columns");
}

void require_net(double d, double m) {
  require(d >= 1 && m >= 1 && std::isfinite(d) && std::isfinite(m),
          "a net's exponent and number of rows must be finite, and at least 1");
}

void bind_averages(py::module_& module) {
  py::class_<Average>(module, "Average")
      .def_static("primal_dual",
                  [](double gamma) {
                    return Average{[=](Index n) { return std::make_unique<PrimalDual>(n, gamma); }};
                  })
      .def_static("net_for_queries",
                  [](double d, double m) {
                    require_net(d, m);
                    return Average{[=](Index n) {
                      return std::make_unique<LayeredNet>(n, net_for_queries(n, d, m));
                    }};
                  })
      .def_static("net_for_universe",
                  [](double d) {
                    require_net(d, 1);
                    return Average{[=](Index n) {
                      return std::make_unique<LayeredNet>(n, net_for_universe(n, d));
                    }};
                  })
      .def_static("scripted", [](const std::function<Scripted::Script(Index)>& start) {
        return Average{[=](Index n) { return std::make_unique<Scripted>(start(n)); }};
      });

  py::class_<Instance>(module, "Instance")
      .def(py::init([](Index n, const Average& average) {
        require_columns(n);
        return Instance{average.start(n)};
      }))
      .def("pushed", &pushed_row<Instance>);
}

// An Assertion arrives in Python with args (weights, columns).
void bind_assertion(py::module_& module) {
  static const py::handle type = py::exception<Assertion>(module, "Assertion").release();
  // NOLINTNEXTLINE(performance-unnecessary-value-param): pybind11 fixes the signature.
  py::register_local_exception_translator([](std::exception_ptr thrown) {
    try {
      if (thrown) std::rethrow_exception(thrown);
    } catch (const Assertion& assertion) {
      py::set_error(type, py::make_tuple(to_numpy(assertion.weights), assertion.columns));
    }
  });
}

}  // namespace

void bind_paper(py::module_& module) {
  bind_assertion(module);
  py::class_<Increment>(module, "Increment")
      .def_property_readonly("rows", [](const Increment& self) { return to_numpy(self.rows); })
      .def_property_readonly("ell", [](const Increment& self) { return to_numpy(self.ell); });
  bind_averages(module);

  py::class_<Insertions>(module, "Insertions")
      .def(py::init([](Index n, const Average& average) {
        require_columns(n);
        return Insertions(n, average.start, uniform_instance_scale(n));
      }))
      .def_property_readonly("retired", &Insertions::retired)
      .def("pushed",
           [](const Insertions& self, const Doubles& q, const std::vector<Index>& joining) {
             return pushed(self, finite_row(q), joining);
           });

  py::class_<Deletions>(module, "Deletions")
      .def(py::init([](Index n) {
        require_columns(n);
        return Deletions(n, standard_reduction(n).deletion_scale);
      }))
      .def_property_readonly("deletion_rows", &Deletions::deletion_rows)
      .def("pushed", [](const Deletions& self, const Increment& inserted, const Doubles& live) {
        return pushed(self, inserted, Vector(as_vector(live)));
      });

  py::class_<Zones::Census>(module, "Census")
      .def_readonly("entered", &Zones::Census::entered)
      .def_readonly("retired_instances", &Zones::Census::retired_instances)
      .def_readonly("deletion_rows", &Zones::Census::deletion_rows);
  py::class_<Zones>(module, "Zones")
      .def(py::init([](Index n, const Average& average, bool optimised) {
        require_columns(n);
        return Zones(n, average.start, optimised ? optimised_reduction(n) : standard_reduction(n));
      }))
      .def("census", &Zones::census)
      .def("pushed", &pushed_row<Zones>);
}

}  // namespace gammatwo::bindings
