find_package(OpenMP REQUIRED COMPONENTS CXX)
find_package(fmt 9 REQUIRED)
find_package(hwy 1.0.3 REQUIRED)
find_package(Boost 1.74 REQUIRED)
# oneDNN's own CMake package asks for OpenCL's headers, which nothing here needs.
find_path(DNNL_INCLUDE_DIR dnnl.hpp REQUIRED)
find_library(DNNL_LIBRARY dnnl REQUIRED)
find_path(RANDOM123_INCLUDE_DIR Random123/philox.h REQUIRED)

add_library(sketchmul_blas INTERFACE)
if(SKETCHMUL_PYTHON)
  # A distribution's OpenBLAS is older, and slower on new processors, than the one inside NumPy.
  execute_process(
    COMMAND ${Python_EXECUTABLE} -c
            "import scipy_openblas32 as b; print(b.get_include_dir(), b.get_lib_dir(), sep=';')"
    OUTPUT_VARIABLE openblas_folders OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)
  list(GET openblas_folders 0 openblas_include_dir)
  list(GET openblas_folders 1 SKETCHMUL_OPENBLAS_DIR)
  target_include_directories(sketchmul_blas SYSTEM INTERFACE ${openblas_include_dir})
  target_link_libraries(sketchmul_blas INTERFACE ${SKETCHMUL_OPENBLAS_DIR}/libscipy_openblas.so)
  target_compile_definitions(sketchmul_blas INTERFACE SKETCHMUL_SCIPY_OPENBLAS)
else()
  set(BLA_VENDOR OpenBLAS CACHE STRING "The BLAS and LAPACK to use, by its name in FindBLAS")
  find_package(LAPACK REQUIRED)
  target_link_libraries(sketchmul_blas INTERFACE LAPACK::LAPACK)
endif()
