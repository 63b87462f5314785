#include <gmock/gmock.h>

#include "icp/encode.h"
#include "icp/parse.h"
#include "tests/property.h"

namespace translucent::icp {
namespace {

using namespace std::literals;

constexpr Header header{.request_number = 0x01020304, .option_data = 2, .sender = {10, 0, 0, 1}};

std::string wire(const Message& message) {
  return std::string{as_text(encode(message).value())};
}

/// A datagram with a right header around any payload.
std::string datagram(int opcode, std::string_view payload) {
  const std::size_t size = header_size + payload.size();
  std::string bytes{static_cast<char>(opcode), 2, static_cast<char>(size >> 8), static_cast<char>(size)};
  return bytes.append("\1\2\3\4\0\0\0\0\0\0\0\2\12\0\0\1"sv).append(payload);
}

TEST(Icp, WritesEachLayoutAsDocumented) {
  EXPECT_EQ(wire(Query{header, {1, 1, 1, 1}, "u"}), datagram(1, "\1\1\1\1u\0"sv));
  EXPECT_EQ(wire(NextHop{header, {10, 0, 0, 2}, "u"}), datagram(12, "\12\0\0\2u\0"sv));
  EXPECT_EQ(wire(NoInterceptQuery{header, {}, "u"}), datagram(13, "\0\0\0\0u\0"sv));
  EXPECT_EQ(wire(Reply{Opcode::miss, header, "u", {.http_port = 0x0102}}), datagram(3, "u\0\3\2\1\2"sv));
  EXPECT_EQ(wire(HitObject{header, "u", "xyz"}), datagram(23, "u\0\0\3xyz"sv));
}

TEST(Icp, WritesTheExtensionsOfAMeshAsDocumented) {
  const std::string address = "\375"s + std::string(15, '\0');
  const auto written = [](const Extensions& extensions) { return wire(Reply{Opcode::miss, header, "u", extensions}); };
  EXPECT_EQ(written({.identity = Identity{0x01020304, 0x05060708, 0x090a, {0xfd}}}),
            datagram(3, "u\0\12\32\1\2\3\4\5\6\7\10\11\12"s + address));

  const std::string member = encode_members(std::array{Member{0x01020304, 5, 6, 7, true, {10, 0, 0, 2}, {0xfd}}});
  EXPECT_EQ(written({.members = member, .list_version = 0x04030201}),
            datagram(3, "u\0\13\37\1\2\3\4\0\5\0\6\0\7\1\12\0\0\2"s + address + "\14\4\4\3\2\1"));
}

TEST(Icp, MembersStandTogetherAndAreBounded) {
  const std::string one = encode_members(std::array{Member{}});
  const std::string most = encode_members(std::vector<Member>(max_members));
  const auto outcome = [](const std::string& items) {
    const std::string bytes = datagram(3, "u\0"s + items);
    const auto parsed = parse(as_bytes(bytes));
    return parsed ? std::to_string(parse_members(std::get<Reply>(*parsed).extensions).size())
                  : std::string{name_of(parsed.error())};
  };
  EXPECT_EQ(outcome(""), "0");
  EXPECT_EQ(outcome("\6\1\1" + most + "\3\2\1\1"), "32");
  EXPECT_EQ(outcome(most + one), "repeated_extension");
  EXPECT_EQ(outcome(one + "\6\1\1" + one), "repeated_extension");
  EXPECT_EQ(outcome(one + "\13\1\1"), "wrong_extension_size");
  EXPECT_EQ(outcome(one.substr(0, 32)), "truncated_extension");
  EXPECT_EQ(outcome("\12\1\1"), "wrong_extension_size");
  EXPECT_EQ(outcome("\14\4abcd\14\4abcd"), "repeated_extension");
}

TEST(Icp, AnyListOfMembersReadsBackInItsOrder) {
  check_property([](const std::vector<std::tuple<std::uint32_t, std::uint16_t, bool, Ipv4, Ipv6>>& drawn) {
    std::vector<Member> members;
    for (const auto& [id, number, is_draining, ipv4, ipv6] : drawn) {
      const auto port = static_cast<std::uint16_t>(id >> 8);
      if (members.size() < max_members)
        members.push_back({id, number, port, default_port, is_draining, ipv4, ipv6, id % 2 == 0});
    }
    const std::string items = encode_members(members);
    const std::string bytes =
        wire(NextHop{header, {}, members_url, {.signature = Signature{}, .members = items, .list_version = 1}});
    RC_ASSERT(bool{parse_members(std::get<NextHop>(*parse(as_bytes(bytes))).extensions) == members});
  });
}

TEST(Icp, ReadsEveryOpcodeOfRfc2186) {
  for (const int number : {2, 3, 4, 10, 11, 21, 22}) {
    const std::string bytes = datagram(number, "u\0"sv);
    EXPECT_EQ(*parse(as_bytes(bytes)), (Message{Reply{static_cast<Opcode>(number), header, "u"}})) << number;
  }
}

TEST(Icp, APlainAnswerEchoesItsQueryAndIsAsLong) {
  const Query query{header, {}, "http://origin/file"};
  const NextHop answer = NextHop::replying_to(query, {10, 9, 9, 9}, {10, 0, 0, 2});

  EXPECT_EQ(answer.header, (Header{.request_number = 0x01020304, .option_data = 2, .sender = {10, 9, 9, 9}}));
  EXPECT_EQ(wire(answer).size(), wire(query).size());
  EXPECT_FALSE(answer.means_no_cache_ahead());
  EXPECT_TRUE(NextHop::replying_to(query, {}, {}).means_no_cache_ahead());
}

TEST(Icp, SkipsExtensionsOfUnknownType) {
  const std::string bytes = datagram(12, "\12\0\0\2u\0\77\3abc\2\2\1\0"sv);
  EXPECT_EQ(std::get<NextHop>(*parse(as_bytes(bytes))).extensions, Extensions{.icp_port = 256});
}

TEST(Icp, NamesTheReasonForEachRefusal) {
  const std::string good = datagram(1, "\0\0\0\0u\0"sv);
  const std::vector<std::pair<std::string, Refusal>> cases{
      {good.substr(0, 19), Refusal::shorter_than_header},
      {datagram(2, std::string(max_message_size - header_size, 'u') + '\0'), Refusal::longer_than_limit},
      {"\1\3" + good.substr(2), Refusal::wrong_version},
      {good + "x", Refusal::wrong_length},
      {datagram(0, "u\0"sv), Refusal::invalid_opcode},
      {datagram(5, "u\0"sv), Refusal::unknown_opcode},
      {datagram(1, "u\0"sv), Refusal::missing_address},
      {datagram(2, "u"), Refusal::unterminated_url},
      {datagram(1, "\0\0\0\0\0"sv), Refusal::empty_url},
      {datagram(1, "\0\0\0\0u\0\77\0"sv), Refusal::bytes_after_query},
      {datagram(23, "u\0\0\4xyz"sv), Refusal::wrong_object_size},
      {datagram(3, "u\0\3\2\1"sv), Refusal::truncated_extension},
      {datagram(3, "u\0\3\1\1"sv), Refusal::wrong_extension_size},
      {datagram(3, "u\0\3\2\1\1\3\2\1\1"sv), Refusal::repeated_extension},
      {datagram(3, "u\0\5\40"s + std::string(32, 's') + "\77\0"s), Refusal::bytes_after_signature},
  };
  for (const auto& [bytes, reason] : cases) {
    const auto parsed = parse(as_bytes(bytes));
    ASSERT_FALSE(parsed) << name_of(reason);
    EXPECT_EQ(name_of(parsed.error()), name_of(reason));
  }
}

TEST(Icp, WritesNothingThatItWouldRefuse) {
  const std::string longest(max_message_size - header_size - 1, 'u');
  EXPECT_TRUE(parse(encode(Reply{.url = longest}).value()));
  EXPECT_FALSE(encode(Reply{.url = longest + "u"}));
  EXPECT_FALSE(encode(Reply{.url = "a\0b"sv}));
}

TEST(Icp, AParsedMessageOwnsNoMemory) {
  static_assert(std::is_trivially_copyable_v<Result<Message, Refusal>>);
  const std::string bytes = datagram(1, "\0\0\0\0http://origin/\0"sv);
  EXPECT_EQ(url_of(*parse(as_bytes(bytes))).data(), bytes.data() + header_size + 4);
}

TEST(Icp, AnyAnswerReadsBack) {
  check_property([](std::uint32_t number, Ipv4 address, Ipv6 ipv6, std::uint16_t port, std::uint32_t seconds) {
    const auto url = *rc::gen::nonEmpty(rc::gen::container<std::string>(rc::gen::nonZero<char>()));
    const Message answer = NextHop{
        {number, 0, seconds, address}, address, url, {ipv6, port, port, std::chrono::duration<std::uint32_t>{seconds}}};
    const std::string bytes = wire(answer);
    RC_ASSERT(bool{*parse(as_bytes(bytes)) == answer});
  });
}

}  // namespace
}  // namespace translucent::icp
