// A format is one kind of package repository. The cache knows a format by the shape of its URLs and never by its host,
// so a private repository works like a public one. Each format is one file here, with its URL shapes, links, digests,
// public hosts and tools, and one line in shapes.cpp.
#pragma once

#include <span>
#include <string_view>
#include <vector>

#include "common/formats/digest.h"
#include "common/formats/tool.h"

namespace translucent::formats {

/// What a URL names, which decides how long its response stays fresh.
enum class FileKind {
  by_hash,          ///< The name is a hash of the content, so nothing that anyone says can make it out of date.
  by_version,       ///< The name holds a version. A private repository may still reuse one, so its own word counts.
  text_by_version,  ///< The same for a file that is text.
  signed_index,     ///< It has to match the other indexes, which only the origin can know.
  signed_part,      ///< The same, for one that the `signed_index` in its directory, or above that, vouches for.
  asset,            ///< It may be replaced, and HTTP's own rules say when to look. It lies behind a redirect.
  archive,          ///< The same, but its redirects are its client's to follow.
  index,            ///< It is fresh for as long as its origin says, and no longer.
};

/// How links are written in pages of one type.
struct LinkSyntax {
  /// No match of a pattern may be longer.
  static constexpr std::size_t longest_match = 512;

  /// A part of the Content-Type. If it is empty, any will do.
  std::string_view type;
  /// Its groups are what stands before the link's path, and the authority in that.
  std::string_view pattern;
};

/// What a mirror has to rewrite in a file, so that its client stays on the mirror.
struct Links {
  static constexpr const Links* none = nullptr;

  /// The first for the page's type counts.
  std::span<const LinkSyntax> syntaxes;
  /// Otherwise a path will do, which holds wherever the client finds the mirror.
  bool needs_whole_url = false;
};

/// The digest that a URL spells, in the groups of its shape's pattern.
struct SpeltDigest {
  Digest::Algorithm algorithm;
  /// The URL names the algorithm too. Otherwise a site with URLs of this shape could mean something else by them.
  bool is_certain = false;
};

/// Patterns are RE2's, with no spaces, and are looked for anywhere.
struct UrlShape {
  FileKind kind;
  std::string_view pattern;
  /// Many other sites have such URLs, so it counts only for the format's own clients.
  bool needs_client = false;
  const Links* links = Links::none;
  std::optional<SpeltDigest> digest;
  /// Those that a mirror rewrites for a client that the shape does not count for.
  const Links* links_for_others = Links::none;
  /// Other formats' URLs may look like this, so it counts only if no other shape does.
  bool is_last_resort = false;
  /// It is kept fresh like an index, but is one file, of which there may be a private copy.
  bool is_file = false;
  /// Its links are never rewritten. By mirror path, only the client whose User-Agent begins so takes them back there.
  std::string_view only_client_on_mirror;
};

/// Which indexes lead to a file: those in whose URL `of_index` finds the same groups as `of_file` does in the file's,
/// or matches with none.
struct ProjectPatterns {
  std::string_view of_file;
  std::string_view of_index;
};

/// A file that an index lists.
struct ListedFile {
  /// As the index has it. If the index has no links, the name by which `DigestsInIndex::name_of` knows it.
  std::string link;
  Digest digest;
};

/// For origins that send no validators.
struct DigestsInIndex {
  /// It passes over whatever it does not understand.
  std::vector<ListedFile> (*read)(std::string_view index) = nullptr;
  /// For an index with no links: of the file at a path.
  std::string_view (*name_of)(std::string_view path) = nullptr;
  /// The paths of the indexes that list the file at a path, the smallest first.
  std::vector<std::string> (*indexes_of)(std::string_view path) = nullptr;
};

/// What it takes to get a format's files, beyond a GET.
enum class Protocol { plain, registry, model_hub, git };

/// A repository that anyone can use. It is only ever suggested to the operator: the cache opens no host by itself.
struct PublicSite {
  /// All that the cache has to list. Hosts that they redirect to need no listing.
  std::vector<std::string_view> hosts;
  /// What its users call it, if that is none of those.
  std::string_view known_as;
  /// What its clients put before a name that has no slash.
  std::string_view default_namespace;
};

struct Format {
  /// As the status page and `report` show it.
  std::string_view name;
  Protocol protocol = Protocol::plain;
  /// The first that matches counts.
  std::vector<UrlShape> shapes;
  ProjectPatterns projects;
  DigestsInIndex digests;
  /// For an index that would make a client with no login give up: the same without that. Nothing for any other.
  std::optional<std::string> (*without_demand_for_login)(std::string_view index) = nullptr;
  /// How the User-Agent of each of its clients begins, in any case.
  std::vector<std::string_view> clients;
  /// What they send that tells the origin nothing about the response, and would keep it from being shared.
  std::vector<std::string_view> needless_fields;
  /// They say no-cache in every request, whether or not their user has asked for that.
  bool always_reloads = false;
  /// URLs that its clients ask for on the side, and do without if that fails.
  std::string_view optional_urls;
  /// Paths that tell of an account and its tokens, and lie among those of its packages.
  std::string_view account_paths;
  /// A part of its URLs that is a credential.
  std::string_view secret;
  /// Where a URL of any shape, or none, has such a part.
  std::string_view secret_in_any_url;
  /// Whatever query its URLs have is a credential.
  bool has_signed_urls = false;
  /// The packages of an operating system.
  bool is_distribution = false;
  std::vector<PublicSite> public_sites;
  /// In place of those, the installed client is asked: this shell command prints the URLs that it is set up to use.
  std::string_view hosts_command;
  std::vector<Tool> tools;
};

Format apk();
Format apt();
Format cargo();
Format conda();
Format dnf();
Format git();
Format git_lfs();
Format go();
Format helm();
Format hugging_face();
Format maven();
Format npm();
Format nuget();
Format oci();
Format pacman();
Format pypi();
Format releases();
Format terraform();

}  // namespace translucent::formats
