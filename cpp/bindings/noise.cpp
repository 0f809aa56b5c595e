// The ledger, measurements and samplers.
#include <cmath>

#include "bindings/arrays.hpp"
#include "noise/clipping.hpp"
#include "noise/copies.hpp"
#include "noise/samplers.hpp"

namespace gammatwo::bindings {
namespace {

py::object to_python_integer(Unsigned128 value) {
  return py::int_(static_cast<std::uint64_t>(value >> 64)) << py::int_(64) |
         py::int_(static_cast<std::uint64_t>(value));
}

// Returns each cell's spend as two words, the low one first.
py::array to_words(const Ledger& ledger) {
  const std::vector<Unsigned128> spend = ledger.spend();
  VectorOf<std::uint64_t> words(2 * spend.size());
  Index next = 0;
  for (const Unsigned128 cell : spend) {
    words(next++) = static_cast<std::uint64_t>(cell);
    words(next++) = static_cast<std::uint64_t>(cell >> 64);
  }
  return to_numpy(std::move(words));
}

Ledger from_words(const ArrayOf<std::uint64_t>& array) {
  const auto words = as_vector(array);
  require(words.size() % 2 == 0, "each cell's spend takes two words");
  std::vector<Unsigned128> spend;
  for (Index i = 0; i < words.size(); i += 2) {
    spend.push_back(Unsigned128{words(i + 1)} << 64 | words(i));
  }
  return Ledger(std::move(spend));
}

// Runs `draw` on fresh bits. A seeded source is shared, so it keeps the GIL as its lock.
template <class Draw>
auto with_bits(SeededSource* seeded, Draw draw) {
  RandomBits bits(seeded);
  return seeded != nullptr ? draw(bits) : without_gil([&] { return draw(bits); });
}

// Lets Ctrl-C end a long run of draws.
void heed_signals() {
  const py::gil_scoped_acquire held;
  if (PyErr_CheckSignals() != 0) throw py::error_already_set();
}

// Exact sums over such counts cannot overflow. No sum mixes the `places`, which take turns in runs
// of `length` counts.
void require_summable(const Integers& counts, Index places, Index length) {
  std::vector<Unsigned128> totals(places);
  const std::int64_t* next = counts.data();
  for (Index run = 0; run * length < counts.size(); ++run) {
    Unsigned128& total = totals[run % places];
    for (const std::int64_t* end = next + length; next != end; ++next) {
      const auto word = static_cast<std::uint64_t>(*next);
      total += *next < 0 ? -word : word;
    }
    require(total >> 63 == 0, "the counts' magnitudes must sum to less than 2**63");
  }
}

Eigen::Map<const VectorOf<std::int64_t>> as_counts(const Integers& counts) {
  require_summable(counts, 1, counts.size());
  return as_vector(counts);
}

// The counts may have any shape, with the copies' axes first.
CountRows by_copy(const Integers& counts, const Copies& copies) {
  require(counts.size() > 0 && counts.size() % copies.count() == 0, "each copy needs counts");
  require_summable(counts, copies.plain(), counts.size() / copies.count());
  return {counts.data(), copies.count(), counts.size() / copies.count()};
}

// Binds a function of a table's rows, which takes the arguments `Rest` after them.
template <auto Function, class... Rest>
py::array of_person_rows(const Integers& repeats, const Integers& starts, const Doubles& amounts,
                         const Integers& groups, Index group_count, double largest, int total,
                         Rest... rest) {
  require(total >= 0 && total <= static_cast<int>(Total::kPeople), "the total is of no known kind");
  const PersonRows rows{as_vector(repeats),       as_vector(starts), as_vector(amounts),
                        as_vector(groups),        group_count,       largest,
                        static_cast<Total>(total)};
  return to_numpy(without_gil([&] { return Function(rows, rest...); }));
}

template <auto Sampler>
py::array samples(std::uint64_t scale, Index count, SeededSource* seeded) {
  checked_size(count, 0, "the number of samples");
  return to_numpy(with_bits(seeded, [&](RandomBits& bits) {
    VectorOf<std::int64_t> values(count);
    for (std::int64_t& value : values) value = Sampler(bits, scale);
    return values;
  }));
}

}  // namespace

void bind_noise(py::module_& module) {
  module.attr("GRID_BITS") = kGridBits;
  py::class_<SeededSource>(module, "SeededSource").def(py::init<std::uint64_t>());

  py::class_<Ledger>(module, "Ledger")
      .def(py::init([](Index cells) { return Ledger(checked_size(cells, 0, "the cells")); }))
      .def_static("from_words", &from_words)
      .def("words", &to_words)
      .def_property_readonly("peak",
                             [](const Ledger& self) { return to_python_integer(self.peak()); })
      .def(
          "copy", [](const Ledger& self) { return self; }, ReleasesGil())
      .def(
          "charge_row",
          [](Ledger& self, const Doubles& row, std::int64_t slack,
             const std::shared_ptr<CoarseGrid>& grid) {
            const auto view = as_vector(row);
            without_gil([&] { self.charge_row(view, slack, grid); });
          },
          py::arg("row"), py::arg("slack") = 0, py::arg("grid") = py::none())
      .def("charge_ridge", &Ledger::charge_ridge, py::arg("scale"), py::arg("slack") = 0,
           ReleasesGil());

  py::class_<SummedCounts>(module, "SummedCounts")
      .def(py::init([](const std::vector<Index>& shape, const Integers& counts) {
        return SummedCounts(Grid(shape), as_counts(counts));
      }))
      .def("on", [](const SummedCounts& self, const CoarseGrid& grid) {
        return to_numpy(self.on(grid));
      });

  py::class_<Copies>(module, "Copies")
      .def(py::init<std::vector<Index>, Index, std::int64_t>())
      .def_property_readonly("count", &Copies::count)
      .def_property_readonly("slack", &Copies::slack)
      .def(
          "measure_row",
          [](const Copies& self, const Doubles& row, const Integers& counts, SeededSource* seeded) {
            const auto r = as_vector(row);
            const CountRows h = by_copy(counts, self);
            return to_numpy(with_bits(seeded, [&](RandomBits& bits) {
              return self.measure_row(r, h, bits, heed_signals);
            }));
          })
      .def("measure_ridge",
           [](const Copies& self, double scale, const Integers& counts, SeededSource* seeded) {
             const CountRows h = by_copy(counts, self);
             return to_numpy(with_bits(seeded, [&](RandomBits& bits) {
               return self.measure_ridge(scale, h, bits, heed_signals);
             }));
           });

  module.def("measure_row", [](const Doubles& row, const Integers& counts, SeededSource* seeded) {
    const auto r = as_vector(row);
    const auto h = as_counts(counts);
    return with_bits(seeded, [&](RandomBits& bits) { return measure_row(r, h, bits); });
  });
  module.def("measure_ridge", [](double scale, const Integers& counts, SeededSource* seeded) {
    const auto h = as_counts(counts);
    return to_numpy(with_bits(
        seeded, [&](RandomBits& bits) { return measure_ridge(scale, h, bits, heed_signals); }));
  });
  module.def("people_by_octave", &of_person_rows<people_by_octave, double, Index, std::int64_t>);
  module.def("clipped_amounts", &of_person_rows<clipped_amounts, double, std::int64_t, bool>);
  module.def("discrete_gaussian", &samples<discrete_gaussian>);
  module.def("discrete_laplace", &samples<discrete_laplace>);
}

}  // namespace gammatwo::bindings
