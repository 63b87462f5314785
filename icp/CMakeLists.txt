# It needs nothing else of the project, so FetchContent can take this folder alone, with SOURCE_SUBDIR.
include(GNUInstallDirs)

add_library(translucent_icp STATIC message.cpp parse.cpp encode.cpp)
add_library(translucent::icp ALIAS translucent_icp)
target_compile_features(translucent_icp PUBLIC cxx_std_20)
target_include_directories(translucent_icp PUBLIC
  $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/..>
  $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}/translucent>)
set_target_properties(translucent_icp PROPERTIES EXPORT_NAME icp POSITION_INDEPENDENT_CODE ON)

install(TARGETS translucent_icp EXPORT translucent)
install(EXPORT translucent NAMESPACE translucent:: FILE translucent-config.cmake
  DESTINATION ${CMAKE_INSTALL_LIBDIR}/cmake/translucent)
install(FILES message.h parse.h encode.h DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}/translucent/icp)
install(FILES ../common/bytes.h ../common/result.h DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}/translucent/common)
