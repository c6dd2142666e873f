# Turns CKMAP_INSTRUCTION_SETS into the list chosen_sets, and gives each set's compiler flags.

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
if(chosen_sets STREQUAL "native" AND CKMAP_TARGET_IS_X86_64 AND NOT CMAKE_CROSSCOMPILING)
  try_run(status compiled ${PROJECT_BINARY_DIR}/level ${PROJECT_SOURCE_DIR}/cpp/probe/print_level.cpp
          CXX_STANDARD 20 RUN_OUTPUT_VARIABLE level)
  if(compiled AND level STREQUAL "1")
    set(chosen_sets baseline)
  elseif(compiled AND "x86-64-v${level}" IN_LIST possible_sets)
    set(chosen_sets baseline x86-64-v${level})
    set(baseline_is_a_fallback TRUE)
  endif()
endif()
# Where the CPU could not be asked, every set is built.
if(chosen_sets MATCHES "^(all|native)$")
  set(chosen_sets ${possible_sets})
endif()

foreach(instruction_set IN LISTS chosen_sets)
  if(NOT instruction_set IN_LIST possible_sets)
    message(FATAL_ERROR "CKMAP_INSTRUCTION_SETS: expected 'native', 'all' or some of '${possible_sets}', "
                        "got '${instruction_set}'")
  endif()
endforeach()
message(STATUS "ckmap's instruction sets: ${chosen_sets}")
