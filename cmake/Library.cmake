# The C++ library: ckmap::ckmap, through find_package(ckmap) or add_subdirectory.

include(CMakePackageConfigHelpers)
include(GNUInstallDirs)

add_library(ckmap ${CKMAP_SOURCES})
add_library(ckmap::ckmap ALIAS ckmap)
ckmap_set_compiler_options(ckmap -O3)
ckmap_precompile_headers(ckmap)
target_include_directories(ckmap INTERFACE $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/cpp/include>)
# No public header includes Eigen, so the installed library does not depend on it.
target_link_libraries(ckmap PRIVATE $<BUILD_INTERFACE:Eigen3::Eigen>)
# As a plain flag, so that the installed package needs no other.
find_package(Threads REQUIRED)
target_link_libraries(ckmap PRIVATE ${CMAKE_THREAD_LIBS_INIT})
if(BUILD_SHARED_LIBS AND CMAKE_EXECUTABLE_FORMAT STREQUAL "ELF")
  target_link_options(ckmap PRIVATE "LINKER:--version-script=${CMAKE_CURRENT_LIST_DIR}/exports.map")
endif()
set_target_properties(ckmap PROPERTIES
  POSITION_INDEPENDENT_CODE ON
  WINDOWS_EXPORT_ALL_SYMBOLS ON
  VERSION ${PROJECT_VERSION}
  SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR})

set(config_directory ${CMAKE_INSTALL_LIBDIR}/cmake/ckmap)
install(TARGETS ckmap EXPORT ckmapTargets INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(DIRECTORY ${PROJECT_SOURCE_DIR}/cpp/include/ckmap TYPE INCLUDE)
install(EXPORT ckmapTargets FILE ckmapConfig.cmake NAMESPACE ckmap:: DESTINATION ${config_directory})
install(FILES ${PROJECT_SOURCE_DIR}/third-party-licences/Eigen-LICENSE.txt TYPE DOC)

# A program written for an earlier 0.x release builds with this one.
write_basic_package_version_file(ckmapConfigVersion.cmake COMPATIBILITY SameMajorVersion)
install(FILES ${PROJECT_BINARY_DIR}/ckmapConfigVersion.cmake DESTINATION ${config_directory})
