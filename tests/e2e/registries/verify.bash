#!/usr/bin/env bash
# Usage: verify.bash CLIENT ROOT HOST:PORT...
# Prints "trusted" or "refused" for each server, as a TLS library sees it that trusts ROOT.
set -euo pipefail
client=$1 root=$2
shift 2
HOME=$(dirname "$root")
cd "$HOME"

case $client in
  openssl)
    for server; do
      check=(-verify_hostname "${server%:*}")
      if [[ $server == [0-9]* ]]; then check=(-verify_ip "${server%:*}"); fi
      openssl s_client -connect "$server" -CAfile "$root" -verify_return_error -x509_strict "${check[@]}" \
        </dev/null &>/dev/null && echo trusted || echo refused
    done
    ;;
  curl)
    for server; do
      if curl --disable --silent --cacert "$root" "https://$server/"; then echo trusted; else (($? == 60)) && echo refused; fi
    done
    ;;
  wget)
    # Debian's has GnuTLS, as git and apt do.
    for server; do
      if wget --no-config -qO- --ca-certificate "$root" "https://$server/"; then echo trusted; else (($? == 5)) && echo refused; fi
    done
    ;;
  python)
    # With the strict checks that are the default from Python 3.13 on.
    /usr/bin/python3 - "$root" "$@" <<'END'
import socket, ssl, sys
context = ssl.create_default_context(cafile=sys.argv[1])
context.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
for host, port in (server.split(":") for server in sys.argv[2:]):
    try:
        context.wrap_socket(socket.create_connection((host, int(port))), server_hostname=host).close()
        print("trusted")
    except ssl.SSLCertVerificationError:
        print("refused")
END
    ;;
  node)
    NODE_EXTRA_CA_CERTS=$root node - "$@" <<'END'
(async () => {
  for (const [host, port] of process.argv.slice(2).map((server) => server.split(":"))) {
    console.log(await new Promise((tell) => {
      const socket = require("tls").connect({host, port, rejectUnauthorized: false}, () => {
        tell(socket.authorized ? "trusted" : "refused");
        socket.destroy();
      });
    }));
  }
})();
END
    ;;
  go)
    cat >verify.go <<'END'
package main

import ("crypto/tls"; "fmt"; "os"; "strings")

func main() {
	for _, server := range os.Args[1:] {
		if _, failure := tls.Dial("tcp", server, nil); failure == nil {
			fmt.Println("trusted")
		} else if strings.Contains(failure.Error(), "x509") {
			fmt.Println("refused")
		}
	}
}
END
    SSL_CERT_FILE=$root GOCACHE=$HOME/go-cache GOPROXY=off /usr/bin/go run verify.go "$@"
    ;;
  java)
    keytool -importcert -noprompt -file "$root" -keystore roots.p12 -storepass secret 2>/dev/null
    cat >Verify.java <<'END'
import javax.net.ssl.*;

class Verify {
  public static void main(String[] servers) throws Exception {
    for (String server : servers) {
      String[] place = server.split(":");
      try (SSLSocket socket = (SSLSocket) SSLSocketFactory.getDefault().createSocket(place[0], Integer.parseInt(place[1]))) {
        SSLParameters parameters = socket.getSSLParameters();
        parameters.setEndpointIdentificationAlgorithm("HTTPS");
        socket.setSSLParameters(parameters);
        socket.startHandshake();
        System.out.println("trusted");
      } catch (SSLHandshakeException refusal) {
        System.out.println("refused");
      }
    }
  }
}
END
    # Or two in different PID namespaces would meet in one file under /tmp, and warn of it on standard output.
    java -XX:-UsePerfData -Djavax.net.ssl.trustStore=roots.p12 -Djavax.net.ssl.trustStorePassword=secret Verify.java "$@"
    ;;
esac
