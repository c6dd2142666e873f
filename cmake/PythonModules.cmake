# One extension module per instruction set, and the probe that chooses among them at import.
# They cannot share a binary: Eigen's alignment and inlined code differ between instruction sets.

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)
include(CheckCXXSourceCompiles)

set(flags_baseline "")
if(MSVC)
  set(flags_x86-64-v3 /arch:AVX2)
  set(flags_x86-64-v4 /arch:AVX512)
else()
  set(flags_x86-64-v3 -march=x86-64-v3)
  set(flags_x86-64-v4 -march=x86-64-v4 -mprefer-vector-width=512)
endif()

# Ask the compiler, since CMAKE_SYSTEM_PROCESSOR can name the host of a cross build.
check_cxx_source_compiles("
  #if !defined(__x86_64__) && !defined(_M_X64)
  #error
  #endif
  int main() {}" CKMAP_TARGET_IS_X86_64)
set(possible_sets baseline)
if(CKMAP_TARGET_IS_X86_64)
  list(APPEND possible_sets x86-64-v3 x86-64-v4)
endif()

string(REPLACE "," ";" chosen_sets "${CKMAP_INSTRUCTION_SETS}")
if(chosen_sets STREQUAL "all")
  set(chosen_sets ${possible_sets})
endif()

ckmap_collect_sources(binding_sources cpp/bindings)

foreach(instruction_set IN LISTS chosen_sets)
  if(NOT instruction_set IN_LIST possible_sets)
    message(FATAL_ERROR "CKMAP_INSTRUCTION_SETS: expected 'all' or some of '${possible_sets}', got '${instruction_set}'")
  endif()
  string(MAKE_C_IDENTIFIER "_core_${instruction_set}" module)
  # NO_EXTRAS leaves out link-time optimisation, which is slow to build.
  pybind11_add_module(${module} MODULE NO_EXTRAS ${CKMAP_SOURCES} ${binding_sources})
  ckmap_set_compiler_options(${module})
  target_compile_options(${module} PRIVATE ${flags_${instruction_set}})
  target_compile_definitions(${module} PRIVATE CKMAP_MODULE_NAME=${module})
  # The headers of an imported target are system headers, so Eigen's own warnings stay quiet.
  target_link_libraries(${module} PRIVATE Eigen3::Eigen)
  install(TARGETS ${module} LIBRARY DESTINATION ckmap/kernels)
endforeach()

Python_add_library(_probe MODULE WITH_SOABI ${PROJECT_SOURCE_DIR}/cpp/probe/probe.cpp)
ckmap_set_compiler_options(_probe)
install(TARGETS _probe LIBRARY DESTINATION ckmap/kernels)
