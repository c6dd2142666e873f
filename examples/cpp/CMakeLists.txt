cmake_minimum_required(VERSION 3.21...4.0)
project(estimate_slot LANGUAGES CXX)

find_package(ckmap 0.1 CONFIG REQUIRED)

add_executable(estimate_slot estimate_slot.cpp)
target_link_libraries(estimate_slot PRIVATE ckmap::ckmap)
