cmake_minimum_required(VERSION 3.21...4.0)
project(estimate_grid LANGUAGES CXX)

find_package(ckmap CONFIG REQUIRED)

add_executable(estimate_grid estimate_grid.cpp)
target_link_libraries(estimate_grid PRIVATE ckmap::ckmap)
