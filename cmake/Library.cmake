# The C++ library: ckmap::ckmap, through find_package(ckmap) or add_subdirectory.

include(CMakePackageConfigHelpers)
include(GNUInstallDirs)

add_library(ckmap ${CKMAP_SOURCES})
add_library(ckmap::ckmap ALIAS ckmap)
ckmap_set_compiler_options(ckmap)
target_include_directories(ckmap INTERFACE $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/cpp/include>)
target_link_libraries(ckmap PUBLIC Eigen3::Eigen)
set_target_properties(ckmap PROPERTIES
  POSITION_INDEPENDENT_CODE ON
  WINDOWS_EXPORT_ALL_SYMBOLS ON
  VERSION ${PROJECT_VERSION}
  SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR})

set(config_directory ${CMAKE_INSTALL_LIBDIR}/cmake/ckmap)
install(TARGETS ckmap EXPORT ckmapTargets INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(DIRECTORY ${PROJECT_SOURCE_DIR}/cpp/include/ckmap TYPE INCLUDE)
install(EXPORT ckmapTargets NAMESPACE ckmap:: DESTINATION ${config_directory})

configure_package_config_file(${CMAKE_CURRENT_LIST_DIR}/ckmapConfig.cmake.in ckmapConfig.cmake
                              INSTALL_DESTINATION ${config_directory})
write_basic_package_version_file(ckmapConfigVersion.cmake COMPATIBILITY SameMinorVersion)
install(FILES ${PROJECT_BINARY_DIR}/ckmapConfig.cmake ${PROJECT_BINARY_DIR}/ckmapConfigVersion.cmake
        DESTINATION ${config_directory})
