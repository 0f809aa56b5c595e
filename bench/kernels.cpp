// The hot kernels at 1,024 cells, against Eigen's own symmetric product. See docs/benchmarks.md.
#define ANKERL_NANOBENCH_IMPLEMENT
#include <nanobench.h>

#include <exception>
#include <iostream>

#include "noise/measurement.hpp"
#include "noise/samplers.hpp"
#include "tuned/cell_form.hpp"

namespace gammatwo {
namespace {

constexpr Index kCells = 1024;

void run_kernels() {
  CellForm form(kCells, 0);
  for (Index i = 0; i < kCells; ++i) {
    const Vector q = Vector::Random(kCells);
    while (const std::optional<Step> step = form.propose(q, 1)) form.append(*step);
  }
  const Matrix p = form.inverse().dense();
  const Vector q = Vector::Random(kCells);
  const VectorOf<std::int64_t> counts = VectorOf<std::int64_t>::Constant(kCells, 50);
  Ledger ledger(kCells);
  RandomBits bits(nullptr);

  ankerl::nanobench::Bench bench;
  bench.relative(true).minEpochTime(std::chrono::milliseconds(30));
  const auto time = [&](const char* name, const auto& work) {
    bench.run(name, [&] { ankerl::nanobench::doNotOptimizeAway(work()); });
  };
  time("Eigen's symmetric product", [&] { return Vector(p.selfadjointView<Eigen::Lower>() * q); });
  time("P q", [&] { return form.inverse().times(q); });
  time("P q in single precision", [&] { return form.inverse().times_roughly(q); });
  time("q P q", [&] { return form.inverse().quadratic(q); });
  time("search for a row", [&] { return form.propose(q, 0.5); });
  time("charge a row", [&] {
    ledger.charge_row(q);
    return ledger.peak() > 0;
  });
  time("measure a row", [&] { return measure_row(q, counts, bits); });
  time("discrete Gaussian", [&] { return discrete_gaussian(bits, std::uint64_t{1} << kGridBits); });
}

}  // namespace
}  // namespace gammatwo

int main() {
  try {
    gammatwo::run_kernels();
  } catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    return 1;
  }
}
