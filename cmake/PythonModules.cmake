# One extension module per instruction set, and the probe that chooses among them at import.
# They cannot share a binary: Eigen's alignment and inlined code differ between instruction sets.

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)
find_package(Threads REQUIRED)
include(${CMAKE_CURRENT_LIST_DIR}/InstructionSets.cmake)

# The bindings only check shapes and call, so they are compiled once, for the baseline and lightly optimised.
# They are not given Eigen: its objects must not pass between code for different instruction sets.
ckmap_collect_sources(binding_sources cpp/bindings)
add_library(bindings OBJECT ${binding_sources})
ckmap_set_compiler_options(bindings -O1)
target_link_libraries(bindings PRIVATE pybind11::module)
set_target_properties(bindings PROPERTIES POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden)

foreach(instruction_set IN LISTS chosen_sets)
  string(MAKE_C_IDENTIFIER "_core_${instruction_set}" module)
  # NO_EXTRAS leaves out link-time optimisation, which is slow to build.
  pybind11_add_module(${module} MODULE NO_EXTRAS ${CKMAP_SOURCES} ${PROJECT_SOURCE_DIR}/cpp/probe/entry.cpp)
  if(instruction_set STREQUAL "baseline" AND baseline_is_a_fallback)
    ckmap_set_compiler_options(${module} -O1)  # it runs only if the installation is moved
  else()
    ckmap_set_compiler_options(${module} -O3)
  endif()
  ckmap_precompile_headers(${module})
  target_compile_options(${module} PRIVATE ${flags_${instruction_set}})
  target_compile_definitions(${module} PRIVATE CKMAP_ENTRY_POINT=PyInit_${module})
  # The headers of an imported target are system headers, so Eigen's own warnings stay quiet. The bindings are
  # linked last, so that of an inline function that both have, the kernels' faster copy is kept.
  target_link_libraries(${module} PRIVATE Eigen3::Eigen Threads::Threads $<TARGET_OBJECTS:bindings>)
  add_dependencies(${module} bindings)
  install(TARGETS ${module} LIBRARY DESTINATION ckmap/kernels)
endforeach()

Python_add_library(_probe MODULE WITH_SOABI ${PROJECT_SOURCE_DIR}/cpp/probe/probe.cpp)
ckmap_set_compiler_options(_probe -O1)
install(TARGETS _probe LIBRARY DESTINATION ckmap/kernels)
