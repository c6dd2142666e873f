cmake_minimum_required(VERSION 3.21...4.0)

file(STRINGS python/ckmap/version.py version_line REGEX "^__version__ = " LIMIT_COUNT 1)
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" version "${version_line}")
project(ckmap VERSION ${version} LANGUAGES CXX)

# pip turns CKMAP_PYTHON on; a plain CMake build makes the C++ library and needs no Python.
option(CKMAP_PYTHON "Build the Python extension modules instead of the C++ library" OFF)
option(CKMAP_WARNINGS_AS_ERRORS "Fail on compiler warnings" OFF)
option(CKMAP_SANITIZE "Build with AddressSanitizer and UndefinedBehaviorSanitizer" OFF)
option(CKMAP_UNITY_BUILD "Compile each folder of sources as one file, which is much faster" ON)
option(CKMAP_RIVALS "Link the other libraries' kernels that bench/rivals times; not for use" OFF)
set(CKMAP_INSTRUCTION_SETS "native" CACHE STRING
    "Extension modules to build: native (the baseline and this CPU's best), all, or a list of their names")

if(PROJECT_IS_TOP_LEVEL AND NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()

# The suffix is where the cmeel-eigen package from PyPI keeps its files.
find_package(Eigen3 CONFIG REQUIRED PATH_SUFFIXES cmeel.prefix/share/eigen3/cmake)
# Checked here because Eigen 3.4.0 refuses a version range that spans two major versions.
if(Eigen3_VERSION VERSION_LESS 3.4)
  message(FATAL_ERROR "Expected Eigen 3.4 or later, found ${Eigen3_VERSION} in ${Eigen3_DIR}")
endif()

include(cmake/CompilerOptions.cmake)
ckmap_collect_sources(CKMAP_SOURCES cpp/src)
if(CKMAP_RIVALS)
  include(bench/rivals/Rivals.cmake)
endif()
if(CKMAP_PYTHON)
  include(cmake/PythonModules.cmake)
else()
  include(cmake/Library.cmake)
endif()
