# Uses the installed ICP library, or fetches it if TRANSLUCENT_URL is the URL of a git repository.
cmake_minimum_required(VERSION 3.25)
project(icp_user LANGUAGES CXX)

set(TRANSLUCENT_URL "" CACHE STRING "Where to fetch Translucent from")
set(TRANSLUCENT_TAG "origin/HEAD" CACHE STRING "Which commit to fetch")

if(TRANSLUCENT_URL)
  include(FetchContent)
  FetchContent_Declare(translucent GIT_REPOSITORY ${TRANSLUCENT_URL} GIT_TAG ${TRANSLUCENT_TAG} SOURCE_SUBDIR icp)
  FetchContent_MakeAvailable(translucent)
else()
  find_package(translucent REQUIRED)
endif()

add_executable(icp-user main.cpp)
target_link_libraries(icp-user PRIVATE translucent::icp)
