# The sources under a folder, grouped for the unity build by the folder that each lies in.
function(ckmap_collect_sources result folder)
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/${folder}/*.cpp)
  foreach(source IN LISTS sources)
    cmake_path(GET source PARENT_PATH parent)
    cmake_path(GET parent FILENAME group)
    set_source_files_properties(${source} PROPERTIES UNITY_GROUP ${group})
  endforeach()
  set(${result} ${sources} PARENT_SCOPE)
endfunction()

# Parsing Eigen is a third of a folder's compile time. The file-by-file build does without, so that it notices
# a missing include.
function(ckmap_precompile_headers target)
  if(CKMAP_UNITY_BUILD)
    target_precompile_headers(${target} PRIVATE <Eigen/Core> <algorithm> <memory> <numeric> <random> <span> <vector>)
  endif()
endfunction()

# The settings shared by everything that is compiled from cpp/. The optimisation flag is for GCC and Clang.
function(ckmap_set_compiler_options target optimisation)
  target_compile_features(${target} PUBLIC cxx_std_20)
  set_target_properties(${target} PROPERTIES CXX_EXTENSIONS OFF CXX_SCAN_FOR_MODULES OFF
                        UNITY_BUILD ${CKMAP_UNITY_BUILD} UNITY_BUILD_MODE GROUP)
  target_include_directories(${target} PRIVATE ${PROJECT_SOURCE_DIR}/cpp/include ${PROJECT_SOURCE_DIR}/cpp/src)
  target_compile_definitions(${target} PRIVATE EIGEN_MPL2_ONLY)  # refuses any LGPL part of Eigen

  if(MSVC)
    target_compile_options(${target} PRIVATE /W3 /bigobj /utf-8)
    return()
  endif()

  # Square roots vectorise and multiply-adds fuse. No fast-math: NaN and infinity keep their meaning.
  target_compile_options(${target} PRIVATE -fno-math-errno -ffp-contract=fast -Wall -Wextra)
  # A complex product is then four real ones, without a test for infinite factors. Quotients stay careful.
  target_compile_options(${target} PRIVATE $<$<CXX_COMPILER_ID:GNU>:-fcx-fortran-rules>)
  # Eigen's packet types are vector types, whose attributes GCC mentions in every template argument.
  target_compile_options(${target} PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wno-ignored-attributes>)
  if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU" AND CMAKE_CXX_COMPILER_VERSION VERSION_LESS 13)
    # GCC 12 reports the deliberately undefined registers inside its own AVX-512 intrinsics.
    target_compile_options(${target} PRIVATE -Wno-maybe-uninitialized -Wno-uninitialized)
  endif()
  if(CKMAP_WARNINGS_AS_ERRORS)
    target_compile_options(${target} PRIVATE -Werror)
  endif()

  if(CKMAP_SANITIZE)
    # Undefining NDEBUG also turns on Eigen's checks of sizes and indices.
    target_compile_options(${target} PRIVATE -O1 -g1 -UNDEBUG -fno-omit-frame-pointer
                           -fsanitize=address,undefined -fno-sanitize-recover=all)
    target_link_options(${target} PUBLIC -fsanitize=address,undefined)
  else()
    target_compile_options(${target} PRIVATE $<$<NOT:$<CONFIG:Debug>>:${optimisation}>)
  endif()
endfunction()
