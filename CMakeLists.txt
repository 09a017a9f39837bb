cmake_minimum_required(VERSION 3.25)

file(STRINGS include/sketchmul/version.hpp version_line REGEX "version = ")
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" version "${version_line}")
project(sketchmul VERSION ${version} LANGUAGES C CXX)

option(SKETCHMUL_PYTHON "Build the Python extension" OFF)
option(SKETCHMUL_TESTS "Build the C++ tests and examples" OFF)
option(SKETCHMUL_IO "Build the file formats and the command" ON)
option(SKETCHMUL_UNITY "Compile each folder as one unit: faster from scratch, slower after an edit" ON)
option(SKETCHMUL_SANITIZE "Build with the address and undefined-behaviour sanitizers" OFF)

if(PROJECT_IS_TOP_LEVEL AND NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()
set(CMAKE_POSITION_INDEPENDENT_CODE ON)

if(SKETCHMUL_PYTHON AND NOT SKETCHMUL_IO)
  message(FATAL_ERROR "The Python package holds the command, so it needs SKETCHMUL_IO.")
endif()
include(cmake/compile_options.cmake)
include(cmake/dependencies.cmake)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS src/*.cpp)
list(FILTER sources EXCLUDE REGEX "/src/io/")
add_library(sketchmul STATIC ${sources})
add_library(sketchmul::sketchmul ALIAS sketchmul)
sketchmul_configure(sketchmul)
sketchmul_join_folders(sketchmul)
target_include_directories(sketchmul PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>)
target_link_libraries(sketchmul PRIVATE hwy::hwy OpenMP::OpenMP_CXX ${SKETCHMUL_BLAS_LIBRARIES}
                                        ${DNNL_LIBRARY} $<BUILD_INTERFACE:Boost::headers>)
target_include_directories(sketchmul SYSTEM PRIVATE ${RANDOM123_INCLUDE_DIR} ${DNNL_INCLUDE_DIR}
                                                    ${SKETCHMUL_BLAS_INCLUDE_DIR})
# One build of each kernel for AVX-512, AVX2, NEON and anything else.
target_compile_definitions(sketchmul PRIVATE ${SKETCHMUL_BLAS_DEFINITIONS}
  "HWY_DISABLED_TARGETS=(HWY_SSSE3|HWY_SSE4|HWY_SVE|HWY_SVE2|HWY_SVE_256|HWY_SVE2_128)")

if(SKETCHMUL_IO)
  include(cmake/io.cmake)
endif()
if(SKETCHMUL_PYTHON)
  include(cmake/python.cmake)
elseif(PROJECT_IS_TOP_LEVEL)
  include(cmake/install.cmake)
endif()
if(SKETCHMUL_TESTS)
  enable_testing()
  include(cmake/tests.cmake)
endif()
