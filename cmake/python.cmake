file(GLOB binding_sources CONFIGURE_DEPENDS python/bindings/*.cpp)
# Before Python 3.12, STABLE_ABI has no effect.
nanobind_add_module(_core STABLE_ABI NOSTRIP NB_STATIC NB_SUPPRESS_WARNINGS NB_DOMAIN sketchmul
                    ${binding_sources})
sketchmul_configure(_core)
sketchmul_join_folders(_core)
target_link_libraries(_core PRIVATE sketchmul sketchmul_command)
set_target_properties(_core PROPERTIES INSTALL_RPATH "$<IF:$<PLATFORM_ID:Darwin>,@loader_path,$ORIGIN>/lib")

install(TARGETS _core DESTINATION sketchmul)
install(DIRECTORY ${SKETCHMUL_OPENBLAS_DIR}/ DESTINATION sketchmul/lib
        FILES_MATCHING PATTERN "*${CMAKE_SHARED_LIBRARY_SUFFIX}*"
        PATTERN cmake EXCLUDE PATTERN pkgconfig EXCLUDE)
file(GLOB_RECURSE openblas_licence
     ${SKETCHMUL_OPENBLAS_DIR}/../../scipy_openblas32-*.dist-info/LICENSE*)
install(FILES ${openblas_licence} DESTINATION sketchmul/lib)
