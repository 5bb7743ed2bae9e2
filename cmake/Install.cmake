include(CMakePackageConfigHelpers)

set(config_folder ${CMAKE_INSTALL_DATADIR}/cmake/aamd)
install(TARGETS aamd EXPORT aamdTargets)
if(AAMD_COMPILED)
  install(TARGETS aamd_compiled EXPORT aamdTargets)
endif()
install(DIRECTORY cpp/include/aamd TYPE INCLUDE)
install(EXPORT aamdTargets NAMESPACE aamd:: DESTINATION ${config_folder})
if(NOT Eigen3_FOUND)
  install(DIRECTORY ${eigen_SOURCE_DIR}/Eigen ${eigen_SOURCE_DIR}/unsupported
          DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}/aamd/eigen3)
endif()

configure_file(cmake/aamdConfig.cmake.in aamdConfig.cmake @ONLY)
write_basic_package_version_file(aamdConfigVersion.cmake COMPATIBILITY AnyNewerVersion ARCH_INDEPENDENT)
install(FILES ${PROJECT_BINARY_DIR}/aamdConfig.cmake ${PROJECT_BINARY_DIR}/aamdConfigVersion.cmake
        DESTINATION ${config_folder})
