find_program(CCACHE ccache)
if(CCACHE AND PROJECT_IS_TOP_LEVEL AND NOT CMAKE_CXX_COMPILER_LAUNCHER)
  # With paths relative to the project, a copy of it elsewhere finds the same objects.
  set(CMAKE_CXX_COMPILER_LAUNCHER ${CMAKE_COMMAND} -E env CCACHE_BASEDIR=${PROJECT_SOURCE_DIR} ${CCACHE})
endif()

# The settings of every target that is built from this project's sources.
function(sketchmul_configure target)
  target_compile_features(${target} PUBLIC cxx_std_20)
  set_target_properties(${target} PROPERTIES CXX_EXTENSIONS OFF CXX_VISIBILITY_PRESET hidden)
  target_include_directories(${target} PRIVATE ${PROJECT_SOURCE_DIR}/src)
  target_link_libraries(${target} PRIVATE fmt::fmt)
  # A project that embeds this one and names no build type still gets fast kernels.
  target_compile_options(${target} PRIVATE -Wall -Wextra -Wno-missing-field-initializers
                                           -fno-math-errno $<$<OR:$<CONFIG:Release>,$<CONFIG:>>:-O2>)
  # GCC takes the files of a joined folder for headers, and warns of their private types.
  target_compile_options(${target} PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wno-subobject-linkage>)
  if(SKETCHMUL_SANITIZE)
    set(flags -fsanitize=address,undefined -fno-sanitize-recover=all)
    target_compile_options(${target} PRIVATE ${flags} -D_GLIBCXX_ASSERTIONS)
    target_link_options(${target} PUBLIC ${flags})
    # Unrolled kernels, with a check on every access, take four times as long to compile.
    target_compile_options(${target} PRIVATE
      "$<$<CXX_COMPILER_ID:Clang>:SHELL:-mllvm -pragma-unroll-threshold=0 -Wno-pass-failed>")
  endif()
endfunction()

# Compiles the sources of each folder as one unit, since headers take most of a small file's time.
# Private names must therefore differ within a folder. Highway's files include themselves, and stay
# apart.
function(sketchmul_join_folders target)
  set_target_properties(${target} PROPERTIES UNITY_BUILD ${SKETCHMUL_UNITY} UNITY_BUILD_MODE GROUP)
  get_target_property(sources ${target} SOURCES)
  foreach(source IN LISTS sources)
    file(STRINGS ${source} includes_itself REGEX "foreach_target.h")
    cmake_path(GET source PARENT_PATH folder)
    cmake_path(GET folder FILENAME group)
    if(NOT includes_itself)
      set_source_files_properties(${source} PROPERTIES UNITY_GROUP ${group})
    elseif(SKETCHMUL_SANITIZE)
      # Only the kernels run long enough to repay optimising. They keep the check of every address,
      # and leave out those of the pointers themselves, which would take most of the build.
      set(flags -O1 -fno-sanitize-address-use-after-scope
                -fno-sanitize=null,alignment,object-size,vptr,pointer-overflow
                $<$<CXX_COMPILER_ID:Clang>:-fsanitize-address-outline-instrumentation>)
      set_source_files_properties(${source} PROPERTIES COMPILE_OPTIONS "${flags}")
    endif()
  endforeach()
endfunction()
