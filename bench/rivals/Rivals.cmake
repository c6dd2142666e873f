# Renames ckmap's own kernels to own_*, and gives their names to functions that call either them or a rival.

find_library(FFTW_LIBRARY fftw3f REQUIRED)
link_libraries(${FFTW_LIBRARY})

set(renames multiply add_product subtract_product multiply_lower gram_matrix subtract_gram block_product
            cholesky invert_cholesky diagonalize fourier_transform)
list(TRANSFORM renames REPLACE ".+" "\\0=own_\\0")
set(renamed linalg/block_product.cpp linalg/products.cpp linalg/cholesky.cpp linalg/eigensolver.cpp signal/fourier.cpp)
list(TRANSFORM renamed PREPEND ${PROJECT_SOURCE_DIR}/cpp/src/)
set_source_files_properties(${renamed} PROPERTIES COMPILE_DEFINITIONS "${renames}" SKIP_UNITY_BUILD_INCLUSION ON
                            SKIP_PRECOMPILE_HEADERS ON)

file(GLOB rival_sources CONFIGURE_DEPENDS ${CMAKE_CURRENT_LIST_DIR}/*.cpp)
list(APPEND CKMAP_SOURCES ${rival_sources})
