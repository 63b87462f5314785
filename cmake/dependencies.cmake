find_package(Threads REQUIRED)
find_package(Boost 1.81 REQUIRED CONFIG COMPONENTS json program_options url)
find_package(fmt REQUIRED)
find_package(spdlog REQUIRED)
find_package(OpenSSL 3 REQUIRED)
find_package(ZLIB REQUIRED)
find_program(BPF_CLANG clang REQUIRED DOC "Compiles the agent's kernel program")

find_package(PkgConfig REQUIRED)
pkg_check_modules(bpf REQUIRED IMPORTED_TARGET libbpf>=1.1)
pkg_check_modules(cares REQUIRED IMPORTED_TARGET libcares)
pkg_check_modules(hiredis REQUIRED IMPORTED_TARGET hiredis)
pkg_check_modules(jemalloc REQUIRED IMPORTED_TARGET jemalloc)
pkg_check_modules(mnl REQUIRED IMPORTED_TARGET libmnl)
pkg_check_modules(netfilter_queue REQUIRED IMPORTED_TARGET libnetfilter_queue libmnl)
pkg_check_modules(pcap REQUIRED IMPORTED_TARGET libpcap)
pkg_check_modules(store REQUIRED IMPORTED_TARGET libxxhash sqlite3)
pkg_check_modules(xxhash REQUIRED IMPORTED_TARGET libxxhash)
pkg_check_modules(re2 REQUIRED IMPORTED_TARGET re2)
pkg_check_modules(prometheus REQUIRED IMPORTED_TARGET prometheus-cpp-core)

# Asio's and Beast's non-template code is compiled once here, not in every file that uses them.
file(CONFIGURE OUTPUT boost_network.cpp CONTENT "#include <boost/asio/impl/src.hpp>\n#include <boost/beast/src.hpp>\n")
add_library(boost_network STATIC ${PROJECT_BINARY_DIR}/boost_network.cpp)
target_compile_definitions(boost_network PUBLIC BOOST_ASIO_SEPARATE_COMPILATION BOOST_BEAST_SEPARATE_COMPILATION)
# Asio's own small store of coroutine frames, and the aligned allocation behind it, are slower than plain `new`.
target_compile_definitions(boost_network PUBLIC BOOST_ASIO_DISABLE_AWAITABLE_FRAME_RECYCLING
                                                BOOST_ASIO_DISABLE_STD_ALIGNED_ALLOC BOOST_ASIO_DISABLE_BOOST_ALIGN)
target_link_libraries(boost_network PUBLIC Boost::headers Threads::Threads)
