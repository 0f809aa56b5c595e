// gammatwo._core, built once for each instruction set. Its types are in _core.pyi.
#include "bindings/arrays.hpp"
#include "linalg/threads.hpp"

PYBIND11_MODULE(GAMMATWO_MODULE, module) {
  using namespace gammatwo::bindings;
  module.attr("INSTRUCTION_SET") = GAMMATWO_CORE;
  module.def("set_threads",
             [](int count) { return gammatwo::thread_limit.exchange(std::max(count, 1)); });
  bind_queries(module);
  bind_noise(module);
  bind_summed_area(module);
  bind_tuned(module);
  bind_time(module);
  bind_paper(module);
  bind_walks(module);
  bind_smalldata(module);
}
