// Maven repositories, as Maven and Gradle use them.
#include "common/formats/format.h"

namespace translucent::formats {
namespace {

/// Java reads no proxy or roots from variables.
Tool java_tool() {
  using enum Setting::When;
  constexpr auto property = Setting::Kind::java_property;
  return {.names = {"maven", "mvn", "gradle", "java"},
          .settings = {
              {"http.nonProxyHosts", "{java_direct}", property},
              {"aether.connector.http.useSystemProperties", "true", property},  // Maven 3.9.
              {"http.proxyHost", "{host}", property},
              {"http.proxyPort", "{port}", property},
              {"https.proxyHost", "{host}", property},
              {"https.proxyPort", "{port}", property},
              // Gradle and Maven 3.9 read these. Java itself leaves a login to each program.
              {"http.proxyUser", "{user}", property, with_login},
              {"http.proxyPassword", "{password}", property, with_login},
              {"https.proxyUser", "{user}", property, with_login},
              {"https.proxyPassword", "{password}", property, with_login},
              {"jdk.http.auth.tunneling.disabledSchemes", "", property, with_login},
              {"javax.net.ssl.trustStore", "{java_roots}", property, with_authority},
              {"javax.net.ssl.trustStoreType", "PKCS12", property, with_authority},
          }};
}

}  // namespace

Format maven() {
  return {.name = "maven",
          .shapes =
              {
                  {.kind = FileKind::index,
                   .pattern = R"(-SNAPSHOT/[^/?]+-[0-9]{8}\.[0-9]{6}-[0-9]+[^/?]*$)",
                   .is_file = true},
                  {FileKind::index, R"(/maven-metadata\.xml(\.\w+)?$|-SNAPSHOT/[^/?]+$)"},
                  {FileKind::by_version, R"(/[0-9][^/?]*/[^/?]+-[0-9][^/?]*\.(jar|war|ear|aar)$)"},
                  {FileKind::text_by_version, R"(/[0-9][^/?]*/[^/?]+-[0-9][^/?]*\.(pom|module)$)"},
                  {FileKind::text_by_version,
                   R"(/[0-9][^/?]*/[^/?]+-[0-9][^/?]*\.(jar|war|ear|aar|pom|module)\.(asc|md5|sha[0-9]+)$)"},
                  {FileKind::text_by_version, R"(/[0-9][^/?]*/[^/?]+-[0-9][^/?]*\.\w+$)", true},
              },
          // A build also reads the POMs of parents, which have no file.
          .projects = {R"(/)", R"((?:/maven-metadata\.xml|\.(?:pom|module))(?:\.\w+)?$|\.[jwea]ar\.\w+$)"},
          .clients = {"Apache-Maven/", "Gradle/"},
          .needless_fields = {"Cache-store", "Expires"},
          .always_reloads = true,
          .public_sites = {{{"repo.maven.apache.org"}}, {{"repo1.maven.org"}}, {{"plugins.gradle.org"}}},
          .tools = {java_tool()}};
}

}  // namespace translucent::formats
