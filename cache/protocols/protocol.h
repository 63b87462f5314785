// What it takes to get a format's files, beyond a GET: which URLs stand for objects with a digest, how a name leads to
// one, and how to log in. A format names its protocol (common/formats/format.h), and each protocol is one file here.
//
// A protocol has no state and does no I/O. digests/ asks it what to request, and upstream/ how to get a token.
#pragma once

#include "cache/protocols/bearer_tokens.h"
#include "common/formats/shapes.h"

namespace translucent::cache {

class Protocol;

/// What a URL stands for in its protocol.
struct ContentName {
  enum class Kind {
    object,  ///< The URL spells its digest.
    name,    ///< The origin tells which object it stands for now, as for a tag or a branch's file.
    list,    ///< It changes, and has no digest.
    ping,    ///< A client gives up unless it succeeds.
    token,   ///< It asks for a token.
    file,    ///< Its URL is no key for it, since it needs a login or a signature.
    index,   ///< It needs a login, and lists the digests of such files.
    other,   ///< It goes upstream as the client sent it. If it has a digest, its bytes are still checked.
  };

  const Protocol* protocol = nullptr;
  Kind kind = Kind::other;
  std::optional<Digest> digest;
  /// Bytes that do not match are wrong even if the origin itself sends them.
  bool is_certain = false;
  /// It lists other objects. So it is checked whole, its bytes tell its type, and its origin counts each GET.
  bool is_manifest = false;
  /// What the origin grants access to as a whole. Empty if it has no such thing.
  std::string repository;
  /// It is a plain file that this request has to prove its right to.
  bool is_private_file = false;

  /// Nothing if the URL is an ordinary one.
  static std::optional<ContentName> of(const http::Url& url, const formats::KnownShape& known);
  static std::optional<ContentName> of(const http::Url& url);

  std::string repository_url(const http::Url& url) const {
    return http::Url{url.secure, url.host, url.port, "/" + repository}.to_string();
  }
};

/// The object that a name stands for.
struct NamedObject {
  Digest digest;
  std::optional<std::uint64_t> size;
  /// The headers that a reply under the name needs, beside the object's own.
  http::Fields fields;
};

class Protocol {
 public:
  struct Traits {
    /// Some objects are for some clients only, and are stored for them. So the origin is asked whether an object is
    /// public before any other cache hears of it.
    bool has_private_objects = false;
    /// A client learns from the refusal of its own request how to log in, and from its own HEAD what to upload.
    bool needs_own_answers = false;
    /// Its other responses follow no rules of HTTP caching, and its clients follow no redirect through a proxy.
    bool stores_only_objects = false;
    /// The digest of a name is in its redirect, and not where that leads.
    bool names_in_redirects = false;
  };

  static const Protocol& of(formats::Protocol name);

  constexpr explicit Protocol(Traits own_traits) : traits{own_traits} {}

  virtual std::optional<ContentName> name_of(const http::Url& url, const formats::KnownShape& known) const = 0;
  /// Takes out what its clients send that says nothing of who they are, and would be taken for a credential.
  virtual void tidy_request(http::Fields& /*request*/) const {}
  /// Sets the headers with which the origin sends the object itself.
  virtual void ask_for_object(const ContentName& /*content*/, http::Fields& /*request*/) const {}
  /// Of an object whose bytes are all there. Nothing if they tell none.
  virtual std::optional<std::string> type_of(std::string_view /*bytes*/) const { return std::nullopt; }
  /// Under which a private object is stored. No other repository may have the same.
  virtual std::string private_url(const http::Url& url, const ContentName& /*content*/) const {
    return url.to_string();
  }

  /// From the origin's answer to a HEAD for a name, or from `fields` of an earlier one. Nothing if it gives no digest
  /// that is strong enough.
  virtual std::optional<NamedObject> named_by(const http::ResponseHead& /*response*/,
                                              std::optional<std::uint64_t> /*length*/) const {
    return std::nullopt;
  }
  /// From the same answer: whether a client that has asked by HEAD can get the file only by a way past the cache.
  virtual bool leads_past_cache(const http::ResponseHead& /*response*/) const { return false; }
  /// Whether the list at this URL may have entries that would lead its client past the cache.
  virtual bool edits_list(const http::Url& /*url*/) const { return false; }
  /// That list without them. Nothing if it stays as it is.
  virtual std::optional<std::string> edited_list(std::string_view /*text*/) const { return std::nullopt; }
  /// Whether this client takes only a link from the reply to its GET of an object, and then asks that for ranges, with
  /// no credentials.
  virtual bool wants_link(const http::Fields& /*request*/) const { return false; }

  /// The URL of that object, which does not change.
  virtual http::Url url_of(const NamedObject& /*object*/, http::Url name) const { return name; }
  /// The headers of a ping's answer, whose body is an empty JSON object.
  virtual http::Fields ping_fields() const { return {}; }

  /// Where the origin tells how to log in, without doing anything else. Nothing if it has no tokens.
  virtual std::optional<http::Url> challenge_url(const http::Url& /*url*/) const { return std::nullopt; }
  /// What a token for this request has to allow. Nothing if it needs none.
  virtual std::optional<std::string> scope_of(const http::RequestHead& /*request*/, const http::Url& /*url*/) const {
    return std::nullopt;
  }

  /// The Link header of `page`, as a client of a mirror has to see it. Nothing if it is rewritten like any other.
  virtual std::optional<std::string> mirrored_link(std::string_view /*link*/, const http::Url& /*page*/) const {
    return std::nullopt;
  }

  const Traits traits;

 protected:
  ~Protocol() = default;
};

const Protocol& model_hub_protocol();
const Protocol& registry_protocol();

}  // namespace translucent::cache
