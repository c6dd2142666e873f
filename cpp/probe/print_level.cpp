// The CPU's level, for CMake.
#include <cstdio>

#include "level.hpp"

int main() { std::printf("%d", ckmap::probe::highest_level()); }
