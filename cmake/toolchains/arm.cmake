# Debian's cross-compiler for 64-bit Arm, with the libraries that scripts/arm-libraries has put in
# SKETCHMUL_TOOLCHAIN_ROOT. Libraries that are only headers come from the system.
set(CMAKE_TRY_COMPILE_PLATFORM_VARIABLES SKETCHMUL_TOOLCHAIN_ROOT)
set(CMAKE_SYSTEM_NAME Linux)
set(CMAKE_SYSTEM_PROCESSOR aarch64)
set(CMAKE_C_COMPILER aarch64-linux-gnu-gcc)
set(CMAKE_CXX_COMPILER aarch64-linux-gnu-g++)

set(CMAKE_FIND_ROOT_PATH ${SKETCHMUL_TOOLCHAIN_ROOT})
set(CMAKE_FIND_ROOT_PATH_MODE_PROGRAM NEVER)
set(CMAKE_FIND_ROOT_PATH_MODE_LIBRARY ONLY)
set(arm_libraries ${SKETCHMUL_TOOLCHAIN_ROOT}/usr/lib/aarch64-linux-gnu)
set(CMAKE_EXE_LINKER_FLAGS_INIT -Wl,-rpath-link,${arm_libraries})

# The processor of Graviton 2 and Ampere Altra: NEON with dot products.
set(CMAKE_CROSSCOMPILING_EMULATOR qemu-aarch64 -cpu neoverse-n1 -L /usr/aarch64-linux-gnu
                                  -E LD_LIBRARY_PATH=${arm_libraries})
