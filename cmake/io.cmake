file(GLOB_RECURSE io_sources CONFIGURE_DEPENDS src/io/*.cpp)
add_library(sketchmul_io STATIC ${io_sources})
add_library(sketchmul::io ALIAS sketchmul_io)
sketchmul_configure(sketchmul_io)
set_target_properties(sketchmul_io PROPERTIES EXPORT_NAME io)
target_include_directories(sketchmul_io SYSTEM PRIVATE ${HDF5_INCLUDE_DIRS})
target_link_libraries(sketchmul_io PUBLIC sketchmul
                      PRIVATE ZLIB::ZLIB Iconv::Iconv ${CMAKE_DL_LIBS}
                              $<BUILD_INTERFACE:nlohmann_json::nlohmann_json>
                              $<BUILD_INTERFACE:FastFloat::fast_float>)
if(SKETCHMUL_PYTHON)
  # The extension borrows HDF5 from h5py. A program of this build finds it among its own libraries,
  # where the linker must keep it though no symbol refers to it.
  target_compile_definitions(sketchmul_io PRIVATE SKETCHMUL_BORROWED_HDF5)
  target_link_options(sketchmul_io INTERFACE
    "$<$<STREQUAL:$<TARGET_PROPERTY:TYPE>,EXECUTABLE>:$<$<PLATFORM_ID:Linux>:LINKER:--no-as-needed>;${HDF5_LIBRARIES}>")
else()
  target_link_libraries(sketchmul_io PRIVATE ${HDF5_LIBRARIES} liblzf::liblzf)
endif()

# Objects, not an archive: nothing refers to a subcommand, so a linker would leave them all out.
file(GLOB_RECURSE command_sources CONFIGURE_DEPENDS cli/*.cpp)
list(FILTER command_sources EXCLUDE REGEX "/cli/main.cpp$")
add_library(sketchmul_command OBJECT ${command_sources})
sketchmul_configure(sketchmul_command)
target_compile_options(sketchmul_command PRIVATE -Og)
target_include_directories(sketchmul_command PUBLIC cli)
target_link_libraries(sketchmul_command PUBLIC sketchmul_io PRIVATE CLI11::CLI11 nlohmann_json::nlohmann_json)

add_executable(sketchmul_cli cli/main.cpp)
sketchmul_configure(sketchmul_cli)
target_link_libraries(sketchmul_cli PRIVATE sketchmul_command)
set_target_properties(sketchmul_cli PROPERTIES OUTPUT_NAME sketchmul EXCLUDE_FROM_ALL ${SKETCHMUL_PYTHON})

sketchmul_join_folders(sketchmul_io)
sketchmul_join_folders(sketchmul_command)
# CLI11 and the JSON library are slow to compile, so the whole command is one unit.
set_source_files_properties(${command_sources} PROPERTIES UNITY_GROUP cli)

option(SKETCHMUL_FUZZ "Guide the fuzz targets by coverage; needs Clang and SKETCHMUL_SANITIZE" OFF)
if(SKETCHMUL_FUZZ)
  target_compile_options(sketchmul_io PRIVATE -O1 -fsanitize=fuzzer-no-link)
  set_source_files_properties(src/stream/accumulator.cpp src/stream/format.cpp
                              PROPERTIES COMPILE_OPTIONS "-O1;-fsanitize=fuzzer-no-link")
endif()
# Without coverage they find little, but they cost only a link, and cannot fall behind the library.
if(SKETCHMUL_SANITIZE AND CMAKE_CXX_COMPILER_ID MATCHES Clang)
  add_library(fuzz_harness OBJECT fuzz/harness.cpp)
  sketchmul_configure(fuzz_harness)
  target_include_directories(fuzz_harness PUBLIC fuzz)
  target_link_libraries(fuzz_harness PUBLIC sketchmul_io -fsanitize=fuzzer)
  add_custom_target(fuzz)
  file(GLOB fuzz_sources CONFIGURE_DEPENDS fuzz/targets/*.cpp)
  foreach(source IN LISTS fuzz_sources)
    get_filename_component(name ${source} NAME_WE)
    add_executable(fuzz_${name} ${source})
    sketchmul_configure(fuzz_${name})
    target_link_libraries(fuzz_${name} PRIVATE fuzz_harness)
    add_dependencies(fuzz fuzz_${name})
  endforeach()
endif()
