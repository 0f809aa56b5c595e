cmake_minimum_required(VERSION 3.20...4.1)
project(gammatwo LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_UNITY_BUILD ON CACHE BOOL "Parse Eigen once per target")
set(CMAKE_UNITY_BUILD_BATCH_SIZE 0)

set(cores baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  list(APPEND cores avx2)
endif()
set(GAMMATWO_CORES "${cores}" CACHE STRING "Instruction sets to build a core for")
set(flags_avx2 -mavx2 -mfma)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(Threads REQUIRED)
find_package(pybind11 CONFIG REQUIRED)
file(GLOB kernels CONFIGURE_DEPENDS cpp/linalg/*.cpp cpp/tuned/*.cpp cpp/time/*.cpp
     cpp/paper/*.cpp cpp/noise/*.cpp cpp/walks/*.cpp cpp/smalldata/*.cpp)
file(GLOB bindings CONFIGURE_DEPENDS cpp/bindings/*.cpp)

foreach(core IN LISTS GAMMATWO_CORES)
  add_library(kernels_${core} STATIC ${kernels})
  target_include_directories(kernels_${core} PUBLIC cpp)
  target_include_directories(kernels_${core} SYSTEM PUBLIC third_party/eigen)
  target_link_libraries(kernels_${core} PUBLIC Threads::Threads)
  # Without contraction a plain loop rounds alike on every instruction set.
  target_compile_options(kernels_${core} PUBLIC ${flags_${core}} -ffp-contract=off -Wall -Wextra)
  pybind11_add_module(_core_${core} NO_EXTRAS ${bindings})
  target_compile_definitions(_core_${core} PRIVATE GAMMATWO_MODULE=_core_${core}
                                                   GAMMATWO_CORE="${core}")
  target_link_libraries(_core_${core} PRIVATE kernels_${core})
  # The bindings only check and call, so they are not worth a long build.
  target_compile_options(_core_${core} PRIVATE $<$<CONFIG:Release>:-O1>)
  install(TARGETS _core_${core} DESTINATION gammatwo)
endforeach()

if(GAMMATWO_BENCH) # the nanobench program, on the last core listed
  list(GET GAMMATWO_CORES -1 core)
  add_executable(kernels bench/kernels.cpp)
  target_include_directories(kernels SYSTEM PRIVATE third_party/nanobench)
  target_link_libraries(kernels PRIVATE kernels_${core})
endif()

# Asks the processor which core to load, so that only one is ever loaded.
python_add_library(_cpu MODULE WITH_SOABI cpp/bindings/probe/cpu.cpp)
install(TARGETS _cpu DESTINATION gammatwo)
