include(CMakePackageConfigHelpers)
include(GNUInstallDirs)

set(CMAKE_INSTALL_DEFAULT_COMPONENT_NAME library)
set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/sketchmul)
install(DIRECTORY include/sketchmul TYPE INCLUDE)
install(TARGETS sketchmul EXPORT sketchmul INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
if(SKETCHMUL_IO)
  install(TARGETS sketchmul_io EXPORT sketchmul)
  install(TARGETS sketchmul_cli COMPONENT command)
endif()
install(EXPORT sketchmul NAMESPACE sketchmul:: FILE sketchmul-targets.cmake
        DESTINATION ${package_dir})

configure_package_config_file(cmake/sketchmul-config.cmake.in sketchmul-config.cmake
                              INSTALL_DESTINATION ${package_dir})
write_basic_package_version_file(sketchmul-config-version.cmake COMPATIBILITY AnyNewerVersion)
install(FILES ${PROJECT_BINARY_DIR}/sketchmul-config.cmake
              ${PROJECT_BINARY_DIR}/sketchmul-config-version.cmake DESTINATION ${package_dir})
