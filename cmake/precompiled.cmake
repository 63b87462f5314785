# The library headers that nearly every file includes are compiled once, for all the C++ targets of some folders.
# -DCMAKE_DISABLE_PRECOMPILE_HEADERS=ON turns that off.
file(CONFIGURE OUTPUT precompiled.cpp CONTENT "")
add_library(translucent_precompiled OBJECT ${PROJECT_BINARY_DIR}/precompiled.cpp)
target_link_libraries(translucent_precompiled PRIVATE fmt::fmt)
set(common_headers <algorithm> <array> <atomic> <chrono> <deque> <filesystem> <functional> <list> <map> <memory> <mutex>
  <optional> <set> <span> <string> <thread> <unordered_map> <variant> <vector> <fmt/format.h>)
target_precompile_headers(translucent_precompiled PRIVATE ${common_headers})

function(use_precompiled_headers)
  foreach(folder IN LISTS ARGN)
    get_directory_property(targets DIRECTORY ${folder} BUILDSYSTEM_TARGETS)
    foreach(target IN LISTS targets)
      get_target_property(type ${target} TYPE)
      if(type MATCHES "^(STATIC_LIBRARY|EXECUTABLE)$")
        target_precompile_headers(${target} REUSE_FROM translucent_precompiled)
      endif()
    endforeach()
  endforeach()
endfunction()
