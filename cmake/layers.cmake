# A layer is a folder with a library of its own, which may include only the layers that were added before it.
# scripts/check-layers reads the order from these calls.
#
#   add_layer(FOLDER [PUBLIC LIBRARY...] [PRIVATE LIBRARY...])
#
# The library of cache/store is translucent_cache_store. It takes every source file under the folder, except main.cpp.
function(add_layer folder)
  cmake_parse_arguments(PARSE_ARGV 1 uses "" "" "PUBLIC;PRIVATE")
  cmake_path(GET CMAKE_CURRENT_SOURCE_DIR FILENAME parent)
  set(target translucent_${parent}_${folder})
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS ${folder}/*.cpp)
  list(FILTER sources EXCLUDE REGEX "/main\\.cpp$")
  if(sources)
    add_library(${target} STATIC ${sources})
    target_link_libraries(${target} PUBLIC ${uses_PUBLIC} PRIVATE ${uses_PRIVATE})
    set_target_properties(${target} PROPERTIES UNITY_BUILD_BATCH_SIZE 20)
  else()
    add_library(${target} INTERFACE)
    target_link_libraries(${target} INTERFACE ${uses_PUBLIC})
  endif()
endfunction()
