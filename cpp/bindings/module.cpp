// gammatwo._core, built once for each instruction set. Its types are in _core.pyi.
#include "bindings/arrays.hpp"

PYBIND11_MODULE(GAMMATWO_MODULE, module) {
  using namespace gammatwo::bindings;
  module.attr("INSTRUCTION_SET") = GAMMATWO_CORE;
  bind_noise(module);
  bind_queries(module);
  bind_summed_area(module);
  bind_tuned(module);
  bind_paper(module);
  bind_walks(module);
}
