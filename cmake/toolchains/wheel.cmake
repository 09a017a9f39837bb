# For an extension that asks nothing newer of its host than manylinux_2_28 allows.
include(${CMAKE_CURRENT_LIST_DIR}/conda.cmake)

# conda-forge's builds of fmt and Highway need newer runtimes. So fmt is compiled in,
# and scripts/wheel supplies Debian's Highway, which the tests use too.
set(CMAKE_CXX_FLAGS_INIT -DFMT_HEADER_ONLY=1)
set(hwy_DIR ${SKETCHMUL_TOOLCHAIN_ROOT}/debian/usr/lib/${CMAKE_HOST_SYSTEM_PROCESSOR}-linux-gnu/cmake/hwy
    CACHE PATH "")

# The C++ library is linked in and hidden, so that it cannot mix with the host's.
set(CMAKE_MODULE_LINKER_FLAGS_INIT
    "-static-libstdc++ -Wl,--as-needed,--version-script=${CMAKE_CURRENT_LIST_DIR}/wheel.map")

# Python and nanobind are not part of the toolchain.
set(CMAKE_FIND_ROOT_PATH_MODE_INCLUDE BOTH)
set(CMAKE_FIND_ROOT_PATH_MODE_PACKAGE BOTH)
