set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)

# With no build type: optimised, with assertions, and without debug information, which would double the build time.
if(NOT CMAKE_BUILD_TYPE)
  add_compile_options(-O2)
endif()

# Most of the time of the compiler and of clang-tidy goes to library headers, so a target's files are compiled in
# batches. Names in unnamed namespaces must therefore differ within a target.
option(CMAKE_UNITY_BUILD "Compile files in batches" ON)
set(CMAKE_UNITY_BUILD_BATCH_SIZE 10)

add_compile_options(-Wall -Wextra -Werror)
add_compile_options(-fno-plt)  # A small request makes hundreds of calls into shared libraries.
# Some libraries add these, and a precompiled header is of use only where they are as it had them.
add_compile_options(-pthread -Wno-error=invalid-pch)
add_compile_definitions(_FILE_OFFSET_BITS=64)
if(CMAKE_UNITY_BUILD AND CMAKE_CXX_COMPILER_ID STREQUAL GNU)
  add_compile_options(-Wno-subobject-linkage)  # GCC takes a file in a batch for a header.
endif()
# Designated initialisers leave members out on purpose, to take their defaults.
add_compile_options(-Wno-missing-field-initializers)

if(TRANSLUCENT_SANITIZE)
  add_compile_options(-fsanitize=${TRANSLUCENT_SANITIZE} -fno-sanitize-recover=all -fno-omit-frame-pointer -O1 -g1)
  add_link_options(-fsanitize=${TRANSLUCENT_SANITIZE})
endif()
if(TRANSLUCENT_SANITIZE AND CMAKE_CXX_COMPILER_ID STREQUAL GNU)
  add_compile_options(-Wno-tsan)  # Asio has fences, which ThreadSanitizer does not model.
  add_compile_options(-Wno-maybe-uninitialized)  # The sanitizers' own code sets it off.
endif()
if(TRANSLUCENT_FUZZERS)
  # Clang 14 cannot compile a coroutine with the function check.
  add_compile_options(-fsanitize=fuzzer-no-link -fno-sanitize=function)
endif()
